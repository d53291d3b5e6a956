# For rl_zoo3; see rl.md. They follow the shipped policies' discount and budget, but use the environment's own
# reward and rl_zoo3's normalisation, so they do not give the shipped weights.
ABPC-LinearSISO-v0: &usual
  policy: MlpPolicy
  env_kwargs: {task: random}
  normalize: true
  n_envs: 16
  batch_size: 256
  learning_rate: lin_0.002
  buffer_size: 200000
  tau: 0.03
  ent_coef: auto_0.01
  policy_kwargs: dict(net_arch=[64, 64])
  gamma: 0.8
  n_timesteps: 240000

ABPC-UnstableSISO-v0:
  <<: *usual
  gamma: 0.93
  n_timesteps: 240000

ABPC-LinearMIMO-v0:
  <<: *usual
  gamma: 0.9
  n_timesteps: 240000

ABPC-QuadraticNARX-v0:
  <<: *usual
  gamma: 0.85
  n_timesteps: 240000

ABPC-CubicNARX-v0:
  <<: *usual
  gamma: 0.85
  n_timesteps: 240000

ABPC-Hammerstein-v0:
  <<: *usual
  gamma: 0.93
  n_timesteps: 480000

ABPC-Attitude-v0:
  <<: *usual
  gamma: 0.97
  n_timesteps: 240000
