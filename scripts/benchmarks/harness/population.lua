-- For wrk. Arguments: the path, with {} for an object's number; the first number; how many objects,
-- or 0 for a new one each time; and then a Zipf exponent, or "fill" and how many responses to stop at.
-- After an exponent may come two times, in seconds. It reports the requests between them, and
-- /proc/stat at each, so that the handshakes at the start can be left out.
local before, after, first, count
local cumulative, issued = {}, 0

local function in_turn()
    issued = issued + 1
    return count > 0 and issued % count or issued
end

local function by_zipf()
    local wanted, low, high = math.random() * cumulative[count], 1, count
    while low < high do
        local middle = math.floor((low + high) / 2)
        if cumulative[middle] < wanted then low = middle + 1 else high = middle end
    end
    return low - 1
end

local choose = in_turn
local ffi = require("ffi")
ffi.cdef("typedef struct { long seconds, micros; } timeval; int gettimeofday(timeval *, void *);")
local clock, marks, sent, began = ffi.new("timeval"), {}, 0, nil

local function mark_if_due()
    ffi.C.gettimeofday(clock, nil)
    local now = tonumber(clock.seconds) + tonumber(clock.micros) / 1e6
    began = began or now
    if now < began + marks[1] then return end
    table.remove(marks, 1)
    local stat = io.open("/proc/stat")
    io.write(string.format("mark %f %d\n", now, sent), stat:read("*a"))
    stat:close()
end

function init(arguments)
    before, after = wrk.format("GET", arguments[1]):match("(.-){}(.*)")
    first, count = tonumber(arguments[2]), tonumber(arguments[3])
    if arguments[4] == "fill" then
        local left = tonumber(arguments[5])
        response = function()
            left = left - 1
            if left == 0 then os.exit(0) end
        end
    elseif count > 0 then
        for rank = 1, count do
            cumulative[rank] = (cumulative[rank - 1] or 0) + rank ^ -tonumber(arguments[4])
        end
        choose = by_zipf
        marks = { tonumber(arguments[5]), tonumber(arguments[6]) }
    end
end

function request()
    sent = sent + 1
    if marks[1] and sent % 16 == 1 then mark_if_due() end
    return before .. string.format("%d", first + choose()) .. after
end
