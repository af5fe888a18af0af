"""What the plant is: process models, valve friction, relay tests and the controller in use."""
