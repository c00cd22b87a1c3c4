"""What the tests compare with and share: independent references, problems and runners."""
