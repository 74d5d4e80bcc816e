"""Properties that hold on every feeder that hypothesis draws."""
