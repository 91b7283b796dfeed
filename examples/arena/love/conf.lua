function love.conf(config)
  config.window.title = "pomelod arena"
  config.window.width, config.window.height = 1100, 700
  config.window.minwidth, config.window.minheight = 800, 500
  config.window.resizable = true
  config.window.msaa = 4
  config.modules.audio, config.modules.joystick = false, false
end
