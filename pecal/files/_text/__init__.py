"""Text files: tables, waveforms, JSON and the spectra of multichannel analysers."""
