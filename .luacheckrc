-- Only what every Lua from 5.1 to 5.4 has.
std = "min"
-- StyLua keeps code to its width, and an annotation cannot be wrapped.
max_line_length = false

files["sdk-lua/spec"] = { std = "+busted" }
files["examples/love"] = { globals = { "love" } }
files["examples/arena/love"] = { std = "luajit", globals = { "love" } }
files["test/arena"] = { globals = { "love" } }
files["test/lua"] = { globals = { "love" } }
files["test/recipes"] = { globals = { "love" } }
