-- Sends random lines of a file as request bodies, and keeps a sample of the answers.
-- Arguments: the file and a seed. In a body, $N becomes a random number.

local bodies, threads, head = {}, {}, nil
samples, unexpected, answered = {}, 0, 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  for line in io.lines(args[1]) do
    bodies[#bodies + 1] = line
  end
  math.randomseed(tonumber(args[2]))
  head = wrk.format("POST"):sub(1, -3)
end

local function number()
  return math.random(1e9)
end

function request()
  local body = bodies[math.random(#bodies)]:gsub("%$N", number)
  return head .. "Content-Length: " .. #body .. "\r\n\r\n" .. body
end

function response(status, _, body)
  answered = answered + 1
  if status ~= 200 then
    unexpected = unexpected + 1
  elseif answered % 97 == 1 and #samples < 40 then
    samples[#samples + 1] = body
  end
end

function done(summary, latency)
  local thread, errors = threads[1], summary.errors
  io.write(string.format(
    'RESULT {"rate":%f,"p50":%f,"p99":%f,"refused":%d,"lost":%d,"samples":[%s]}\n',
    summary.requests / summary.duration * 1e6,
    latency:percentile(50) / 1000,
    latency:percentile(99) / 1000,
    thread:get("unexpected"),
    errors.connect + errors.read + errors.write + errors.timeout,
    (table.concat(thread:get("samples"), ","):gsub("\n", ""))
  ))
end
