"""Files: users' logs and signals, text in any encoding, our archives, and atomic writes."""
