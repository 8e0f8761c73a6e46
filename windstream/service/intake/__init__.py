"""From the broker to the disk: messages are decoded, stored and acknowledged, and slots are closed."""
