-- The files of this folder are joined into one script. ARGV[1] names the operation, and each
-- runs atomically. Times are microseconds on the Redis clock, so that no machine's clock matters.
--
-- A full Redis refuses a script whose first write adds data, and lets any other run to its end.
-- So operations that take new work begin by adding, and those that finish or clear work begin by
-- removing.

local call = redis.call
local ops = {}

local clock = call('TIME')
local function after(seconds)
  return string.format('%.0f', clock[1] * 1e6 + clock[2] + seconds * 1e6)
end
local now = after(0)

local JOBS = 'slab:jobs'        -- every job, by creation
local QUEUED = 'slab:queued'    -- jobs that wait, by when they began to
local LEASES = 'slab:leases'    -- jobs that run, by when their lease ends
local ENDED = 'slab:ended'      -- jobs that are over, by when they ended
local UPLOADS = 'slab:uploads'  -- uploads, by when they expire
local TRASH = 'slab:trash'      -- uploads whose files are yet to be deleted
local MODELS = 'slab:models'    -- every model, by creation
local REFS = 'slab:refs'        -- id, name or name:version -> "id bytes"
local VERSIONS = 'slab:versions'  -- name -> the last version given out
local COUNTS = 'slab:counts'    -- totals for the metrics
local SETTLING = 'slab:settling'  -- exists while an API may still trust what a ref used to mean

local function job_key(id) return 'slab:job:' .. id end
local function dataset_key(id) return 'slab:dataset:' .. id end
local function users_key(upload) return 'slab:users:' .. upload end  -- jobs that need an upload
local function model_key(id) return 'slab:model:' .. id end
local function chunks_key(id) return 'slab:chunks:' .. id end
local function name_key(name) return 'slab:name:' .. name end        -- its models, by version
local function repeat_key(digest) return 'slab:idempotency:' .. digest end

-- A record that a later release wrote may mean anything, so it is neither read nor changed.
local function format_of(kind, id)
  if kind ~= 'dataset' then return call('HGET', 'slab:' .. kind .. ':' .. id, 'format') end
  local record = call('GET', dataset_key(id))
  return record and cjson.decode(record).format
end

local function is_newer(kind, id)
  return tonumber(format_of(kind, id) or 0) > FORMATS[kind]
end

-- Ends the script, so call it before the first write.
local function refuse_newer(kind, id)
  if is_newer(kind, id) then error('NEWER ' .. kind .. ' ' .. format_of(kind, id)) end
end

-- Runs an operation, unless Redis stalled for so long that its caller may have given up on it.
function ops.before(deadline, operation, ...)
  if tonumber(now) > tonumber(deadline) then error('LATE The change missed its deadline.') end
  return ops[operation](...)
end

-- Changes nothing and passes on a full Redis, but fails on a replica, in a Cluster, and for a user
-- who may not write our keys and RQ's.
function ops.probe()
  call('DEL', 'slab:probe', 'rq:probe')
end

local function page(index, kind, key_of, offset, limit)
  local found = {}
  for _, id in ipairs(call('ZREVRANGEBYSCORE', index, '+inf', '-inf', 'LIMIT', offset, limit)) do
    if not is_newer(kind, id) then found[#found + 1] = call('HGETALL', key_of(id)) end
  end
  return {call('ZCARD', index), found}
end
