"""What the Fourier encodings are made of: the non-uniform FFT, and convolution by the FFT."""
