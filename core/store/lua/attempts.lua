-- A job as a worker sees it. Each attempt has a token, and only the holder of the job's current
-- token can change the job: an attempt that was given up for lost can never add a second model.

local function holds(id, token)
  return call('HGET', job_key(id), 'token') == token and not is_newer('job', id)
end

function ops.claim(id, token, host, lease_seconds)
  refuse_newer('job', id)
  local key = job_key(id)
  if call('HGET', key, 'status') ~= 'queued' then return false end
  call('ZREM', QUEUED, id)
  call('ZADD', LEASES, after(lease_seconds), id)
  call('HSET', key, 'status', 'running', 'token', token, 'host', host, 'started', now)
  call('HINCRBY', key, 'attempts', 1)
  local load = call('ZCARD', QUEUED)
  for _, other in ipairs(call('ZRANGEBYSCORE', LEASES, now, '+inf')) do
    if call('HGET', job_key(other), 'host') == host then load = load + 1 end
  end
  return {call('HGET', key, 'spec'), load}
end

function ops.holds(id, token)
  return holds(id, token)
end

function ops.renew(id, token, lease_seconds, progress)
  if not holds(id, token) then return false end
  call('ZREM', LEASES, id)
  call('ZADD', LEASES, after(lease_seconds), id)
  call('HSET', job_key(id), 'progress', progress)
  return true
end

function ops.succeed(id, token, warnings, seconds, bucket, model, ...)
  if call('HGET', job_key(id), 'model') == model then return 'published' end
  if not holds(id, token) then return 'superseded' end
  if not ops.publish_model(model, ...) then return 'incomplete' end
  end_job(id, 'succeeded', 'model', model, 'progress', 1, 'warnings', warnings)
  call('HINCRBY', COUNTS, 'fit_bucket:' .. bucket, 1)
  call('HINCRBYFLOAT', COUNTS, 'fit_seconds', seconds)
  return 'published'
end

function ops.fail(id, token, code, detail)
  if holds(id, token) then end_job(id, 'failed', 'code', code, 'detail', detail) end
end

local function requeue(id)
  call('ZREM', LEASES, id)
  call('HDEL', job_key(id), 'token')
  call('HSET', job_key(id), 'status', 'queued', 'progress', 0)
  call('ZADD', QUEUED, now, id)
  call('HINCRBY', COUNTS, 'requeued', 1)
  return 'queued'
end

local function lose(id, max_attempts, code, detail)
  call('ZREM', LEASES, id)
  if call('HINCRBY', job_key(id), 'losses', 1) < tonumber(max_attempts) then return requeue(id) end
  end_job(id, 'failed', 'code', code, 'detail', detail)
  return 'failed'
end

function ops.hand_back(id, token)
  return holds(id, token) and requeue(id)
end

function ops.lose(id, token, ...)
  return holds(id, token) and lose(id, ...)
end

function ops.reap(...)
  local reaped = {}
  for _, id in ipairs(call('ZRANGEBYSCORE', LEASES, '-inf', now)) do
    if call('EXISTS', job_key(id)) == 0 then
      call('ZREM', LEASES, id)  -- evicted, or deleted by hand
    elseif not is_newer('job', id) then
      reaped[#reaped + 1] = {id, lose(id, ...)}
    end
  end
  return reaped
end
