-- For wrk. Arguments: the path, with {} for an object's number; how many objects; and then a Zipf
-- exponent, or "fill" and how many responses to stop at.
-- After an exponent may come two times, in seconds. It reports the requests between them, and
-- /proc/stat at each, so that the handshakes at the start can be left out.
local before, after, count
local cumulative, issued = {}, 0

local function in_turn()
    issued = issued + 1
    return issued % count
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
    count = tonumber(arguments[2])
    if arguments[3] == "fill" then
        local left = tonumber(arguments[4])
        response = function()
            left = left - 1
            if left == 0 then os.exit(0) end
        end
    else
        for rank = 1, count do
            cumulative[rank] = (cumulative[rank - 1] or 0) + rank ^ -tonumber(arguments[3])
        end
        choose = by_zipf
        marks = { tonumber(arguments[4]), tonumber(arguments[5]) }
    end
end

function request()
    sent = sent + 1
    if marks[1] and sent % 16 == 1 then mark_if_due() end
    return before .. string.format("%d", choose()) .. after
end
