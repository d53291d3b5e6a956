# For rl_zoo3; see rl.md. They follow the shipped policies' discount and budget, but use the environment's own
# reward and rl_zoo3's normalisation, so they do not give the shipped weights.
ABPC-LinearSISO-v0: &usual
  policy: MlpPolicy
  env_kwargs: {task: random}
  normalize: true
  n_envs: 16
  batch_size: 512
  learning_rate: lin_0.001
  n_steps: 256
  gae_lambda: 0.9
  target_kl: 0.03
  policy_kwargs: dict(log_std_init=-2)
  gamma: 0.8
  n_timesteps: 1000000

ABPC-UnstableSISO-v0:
  <<: *usual
  gamma: 0.93
  n_timesteps: 1000000

ABPC-LinearMIMO-v0:
  <<: *usual
  gamma: 0.9
  n_timesteps: 1000000

ABPC-QuadraticNARX-v0:
  <<: *usual
  gamma: 0.85
  n_timesteps: 1000000

ABPC-CubicNARX-v0:
  <<: *usual
  gamma: 0.85
  n_timesteps: 1000000

ABPC-Hammerstein-v0:
  <<: *usual
  gamma: 0.93
  n_timesteps: 2000000

ABPC-Attitude-v0:
  <<: *usual
  gamma: 0.98
  n_timesteps: 1000000
