"""Ranking a folder of students' agents against the baselines, on seeds that the students do not know."""
