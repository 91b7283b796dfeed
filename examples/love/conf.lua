function love.conf(config)
  config.window.title = "pomelod room"
  config.window.width, config.window.height = 640, 440
  config.window.msaa = 4
  config.modules.audio, config.modules.joystick = false, false
end
