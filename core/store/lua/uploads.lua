-- An upload is announced before its files are stored, so that none is ever unaccounted for.

function ops.announce_upload(id, seconds)
  call('ZADD', UPLOADS, after(seconds), id)
end

-- Makes an announced upload a dataset, before any job needs it.
function ops.create_dataset(id, record, keep_seconds)
  if not call('ZSCORE', UPLOADS, id) then return false end
  call('SET', dataset_key(id), record)
  call('ZADD', UPLOADS, after(keep_seconds), id)
  return true
end

function ops.get_dataset(id)
  refuse_newer('dataset', id)
  local record = call('GET', dataset_key(id))
  return record and {record, call('ZSCORE', UPLOADS, id)}
end

function ops.has_upload(id)
  return call('ZSCORE', UPLOADS, id)
end

local function retire_upload(id)
  if call('EXISTS', users_key(id)) == 1 then return 'in_use' end
  call('DEL', dataset_key(id))
  call('ZREM', UPLOADS, id)
  call('SADD', TRASH, id)
  return 'retired'
end

function ops.delete_dataset(id)
  refuse_newer('dataset', id)
  return call('EXISTS', dataset_key(id)) == 1 and retire_upload(id)
end

-- For an upload that became no job's. Its request cannot always know whether it did.
function ops.abandon_upload(id)
  return call('EXISTS', dataset_key(id)) == 0 and retire_upload(id)
end

function ops.expire_uploads()
  for _, id in ipairs(call('ZRANGEBYSCORE', UPLOADS, '-inf', now)) do
    if not is_newer('dataset', id) then retire_upload(id) end
  end
  return call('SRANDMEMBER', TRASH, 100)
end

function ops.upload_deleted(id)
  call('SREM', TRASH, id)
end
