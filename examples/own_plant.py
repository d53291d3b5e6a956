"""A plant of your own. From this folder: abpc-gym compare own_plant:Motor-v0 --agents auto-abpc oracle"""

from scipy import signal

import abpc_gym

abpc_gym.register_plant("Motor-v0", signal.lti([1], [1, 1, 0]), sample_time=0.5, input_limit=5.0, steps=150)

if __name__ == "__main__":
    for standing in abpc_gym.compare("Motor-v0", ["auto-abpc", "abpc", "oracle"], episodes=3).leaderboard:
        print(f"{standing.agent:<10} median cost {standing.median.value:.2f}")
