"""ROOT files: histograms, trees and RNTuples."""
