-- A job as its owner sees it: queued -> running -> succeeded, failed or canceled.

local function end_job(id, status, ...)
  local key = job_key(id)
  call('ZREM', LEASES, id)
  call('ZREM', QUEUED, id)
  call('HDEL', key, 'token')
  call('HSET', key, 'status', status, 'finished', now, ...)
  call('ZADD', ENDED, now, id)
  call('HINCRBY', COUNTS, status, 1)
  for upload in string.gmatch(call('HGET', key, 'uploads'), '%S+') do
    call('SREM', users_key(upload), id)
  end
end

-- What settles a request without its body: an earlier job with its key, or a full queue.
function ops.admit(digest, max_queued)
  local first = digest ~= '' and call('GET', repeat_key(digest))
  if first then return {'repeat', ops.get_job(first)} end
  if call('ZCARD', QUEUED) >= tonumber(max_queued) then return {'busy'} end
  return {'open'}
end

-- `upload` holds this request's files, if it has any. With `record` they are a new dataset.
function ops.create_job(id, digest, max_queued, format, spec, dataset, upload, record, keep_seconds)
  local admission = ops.admit(digest, max_queued)
  if admission[1] ~= 'open' then return admission end
  refuse_newer('dataset', dataset)
  if record == '' and call('EXISTS', dataset_key(dataset)) == 0 then return {'no_dataset'} end
  if upload ~= '' and not call('ZSCORE', UPLOADS, upload) then return {'no_dataset'} end

  call('HSET', job_key(id), 'format', format, 'id', id, 'status', 'queued', 'progress', 0,
    'attempts', 0, 'losses', 0, 'created', now, 'spec', spec, 'dataset', dataset,
    'uploads', dataset .. ' ' .. upload, 'idempotency', digest)
  call('ZADD', JOBS, now, id)
  call('ZADD', QUEUED, now, id)
  call('HINCRBY', COUNTS, 'accepted', 1)
  if digest ~= '' then call('SET', repeat_key(digest), id) end
  if record ~= '' then call('SET', dataset_key(dataset), record) end
  call('ZADD', UPLOADS, after(keep_seconds), dataset)
  call('SADD', users_key(dataset), id)
  if upload ~= '' then call('SADD', users_key(upload), id) end
  return {'created', call('HGETALL', job_key(id))}
end

function ops.get_job(id)
  refuse_newer('job', id)
  return call('HGETALL', job_key(id))
end

function ops.list_jobs(offset, limit)
  return page(JOBS, 'job', job_key, offset, limit)
end

function ops.cancel_job(id)
  refuse_newer('job', id)
  local status = call('HGET', job_key(id), 'status')
  if status == 'queued' or status == 'running' then end_job(id, 'canceled') end
  return call('HGETALL', job_key(id))
end

function ops.expire_jobs(keep_seconds)
  for _, id in ipairs(call('ZRANGEBYSCORE', ENDED, '-inf', after(-keep_seconds), 'LIMIT', 0, 1000)) do
    if not is_newer('job', id) then
      call('DEL', repeat_key(call('HGET', job_key(id), 'idempotency') or ''), job_key(id))
      call('ZREM', ENDED, id)
      call('ZREM', JOBS, id)
    end
  end
end

function ops.waiting_jobs(seconds)
  return call('ZRANGEBYSCORE', QUEUED, '-inf', after(-seconds))
end

function ops.counts()
  return {call('ZCARD', QUEUED), call('ZCARD', LEASES), call('ZCARD', MODELS),
    call('HGETALL', COUNTS)}
end
