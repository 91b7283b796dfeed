-- luasec checks a certificate's chain, but not whom it was issued to.
local here = (...):match("^.*[./]")
local endpoint = require(here .. "endpoint")

local SUBJECT_ALT_NAME = "2.5.29.17"

---One spelling for each address, so that ::1 equals 0:0:0:0:0:0:0:1.
local function canonical(address)
  if not address:find(":", 1, true) then
    return address
  end
  local _, written = address:gsub("[^:]+", "")
  local full = address:lower():gsub("::", ":" .. ("0:"):rep(8 - written), 1)
  local groups = {}
  for group in full:gmatch("[^:]+") do
    groups[#groups + 1] = group:match("^0*(.+)$")
  end
  return table.concat(groups, ":")
end

---A wildcard stands for exactly the first label, and never for a whole domain such as *.com.
local function name_matches(pattern, name)
  local parent = pattern:match("^%*(%.[^.]+%..+)$")
  if parent then
    return name:match("^[^.]+(%..+)$") == parent
  end
  return pattern == name
end

---Only alternative names count; the common name does not.
---@param extensions? table What luasec's certificate:extensions() gives.
---@param host string
---@return boolean
return function(extensions, host)
  local names = extensions and extensions[SUBJECT_ALT_NAME] or {}
  if endpoint.is_address(host) then
    for _, address in ipairs(names.iPAddress or {}) do
      if canonical(address) == canonical(host) then
        return true
      end
    end
    return false
  end
  for _, pattern in ipairs(names.dNSName or {}) do
    if name_matches(pattern:lower(), (host:lower():gsub("%.$", ""))) then
      return true
    end
  end
  return false
end
