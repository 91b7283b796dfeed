-- For hosts whose package.path has no ?/init.lua, as that of Lua 5.1 and LuaJIT for the working folder.
return require((...) .. ".init")
