use std::ops::Range;

/// How a kernel slides along one axis of an image.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Axis {
    pub input: usize,
    pub output: usize,
    pub kernel: usize,
    pub stride: usize,
    pub dilation: usize,
    /// Zeros before the input; below zero, the input is cropped. The padding after it follows from `output`.
    pub pad: isize,
}

impl Axis {
    /// A kernel of one that visits every position.
    pub fn pointwise(size: usize) -> Self {
        Self { input: size, output: size, kernel: 1, stride: 1, dilation: 1, pad: 0 }
    }

    /// The input position that `tap` reads for `output`. It may lie in the padding.
    #[inline(always)]
    pub(crate) fn position(&self, output: usize, tap: usize) -> isize {
        (output * self.stride + tap * self.dilation) as isize - self.pad
    }

    /// As [`Axis::position`], where it lies in the input.
    #[inline(always)]
    pub(crate) fn source(&self, output: usize, tap: usize) -> Option<usize> {
        usize::try_from(self.position(output, tap)).ok().filter(|&position| position < self.input)
    }

    /// The taps that read the input rather than the padding.
    #[inline]
    pub(crate) fn taps(&self, output: usize) -> Range<usize> {
        let reach = |position: isize| {
            let distance = (position - self.position(output, 0)).max(0) as usize;
            self.kernel.min(if self.dilation == 1 { distance } else { distance.div_ceil(self.dilation) })
        };
        reach(0)..reach(self.input as isize)
    }

    /// How many positions the kernel covers in all, padding included.
    pub(crate) fn span(&self) -> usize {
        self.output.saturating_sub(1) * self.stride + self.kernel.saturating_sub(1) * self.dilation + 1
    }

    pub(crate) fn is_padded(&self) -> bool {
        self.pad != 0 || self.span() > self.input
    }
}

/// How a kernel slides over an image.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Window {
    pub y: Axis,
    pub x: Axis,
}

impl Window {
    pub fn input_pixels(&self) -> usize {
        self.y.input * self.x.input
    }

    pub fn output_pixels(&self) -> usize {
        self.y.output * self.x.output
    }

    pub fn taps(&self) -> usize {
        self.y.kernel * self.x.kernel
    }

    /// Lists what the output at (`y`, `x`) reads of the input, as pairs of a tap and a pixel.
    #[inline]
    pub(crate) fn sources(&self, y: usize, x: usize, sources: &mut Vec<(usize, usize)>) {
        sources.clear();
        let columns = self.x.taps(x);
        for tap_y in self.y.taps(y) {
            let row = self.y.position(y, tap_y) as usize * self.x.input;
            let pair = |tap_x| (tap_y * self.x.kernel + tap_x, row + self.x.position(x, tap_x) as usize);
            sources.extend(columns.clone().map(pair));
        }
    }
}
