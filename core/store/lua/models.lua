-- A record is staged in chunks that expire, and then published in one step.

local STAGED_SECONDS = 3600

function ops.stage_chunk(id, index, chunk)
  if call('EXISTS', model_key(id)) == 1 then return end
  call('HSET', chunks_key(id), index, chunk)
  call('EXPIRE', chunks_key(id), STAGED_SECONDS)
end

function ops.discard_chunks(id)
  if call('EXISTS', model_key(id)) == 0 then call('UNLINK', chunks_key(id)) end
end

local function refs_changed()
  call('SET', SETTLING, 1, 'PX', TRUST_MS)
end

-- Returns the model's hash, or nothing if some of its chunks are gone.
function ops.publish_model(id, name, summary, chunks, bytes)
  local key = model_key(id)
  if call('EXISTS', key) == 1 then return call('HGETALL', key) end
  if call('HLEN', chunks_key(id)) ~= tonumber(chunks) then return false end
  call('PERSIST', chunks_key(id))
  call('HSET', key, 'format', FORMATS.model, 'id', id, 'summary', summary, 'chunks', chunks,
    'bytes', bytes, 'created', now)
  call('ZADD', MODELS, now, id)
  local target = id .. ' ' .. bytes
  call('HSET', REFS, id, target)
  if name ~= '' then
    local version = call('HINCRBY', VERSIONS, name, 1)
    call('HSET', key, 'name', name, 'version', version)
    call('ZADD', name_key(name), version, id)
    call('HSET', REFS, name, target, name .. ':' .. version, target)
    if version > 1 then refs_changed() end
  end
  return call('HGETALL', key)
end

local function resolve(ref)
  local found = call('HGET', REFS, ref)
  local id = found and string.match(found, '%S+')
  if id then refuse_newer('model', id) end
  return id
end

function ops.get_model(ref)
  local id = resolve(ref)
  return id and call('HGETALL', model_key(id))
end

function ops.get_chunk(id, index)
  return call('HGET', chunks_key(id), index)
end

function ops.list_models(name, offset, limit)
  return page(name == '' and MODELS or name_key(name), 'model', model_key, offset, limit)
end

function ops.delete_model(ref)
  local id = resolve(ref)
  if not id then return false end
  local name, version = unpack(call('HMGET', model_key(id), 'name', 'version'))
  call('UNLINK', model_key(id), chunks_key(id))
  call('ZREM', MODELS, id)
  call('HDEL', REFS, id)
  refs_changed()
  if name then
    call('ZREM', name_key(name), id)
    call('HDEL', REFS, name, name .. ':' .. version)
    local newest = call('ZREVRANGE', name_key(name), 0, 0)[1]
    if newest then call('HSET', REFS, name, call('HGET', REFS, newest)) end
  end
  return id
end
