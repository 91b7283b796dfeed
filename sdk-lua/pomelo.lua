-- lua-pomelo's API. Keep this file beside the folder pomelod.
return require(((...):match("^.*[./]") or "") .. "pomelod.compat")
