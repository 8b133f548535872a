//! Memory that foreign code holds pointers into, and that Rust therefore only copies to and from.

use std::cell::UnsafeCell;
use std::rc::Rc;

use espalier_array::Span;

const LINE_BYTES: usize = 64;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line {
    _bytes: [u8; LINE_BYTES],
}

/// A range of bytes. Clones refer to the same bytes.
#[derive(Clone)]
pub struct HostMemory {
    start: *mut u8,
    bytes: usize,
    _owner: Option<Rc<[UnsafeCell<Line>]>>,
}

impl HostMemory {
    /// # Safety
    /// The bytes must stay valid until their transfer is done or the simulation has finished.
    pub unsafe fn borrowed(start: *mut u8, bytes: usize) -> Self {
        Self { start, bytes, _owner: None }
    }

    pub fn zeroed(bytes: usize) -> Self {
        Self::padded(bytes, 0)
    }

    /// Starts on a 64-byte boundary, and has at least `padding` spare bytes on each side.
    pub(crate) fn padded(bytes: usize, padding: usize) -> Self {
        let padding = padding.next_multiple_of(LINE_BYTES);
        let lines = 0..(bytes + 2 * padding).div_ceil(LINE_BYTES);
        let owner: Rc<[_]> = lines.map(|_| UnsafeCell::new(Line { _bytes: [0; LINE_BYTES] })).collect();
        let start = UnsafeCell::raw_get(owner.as_ptr()).cast::<u8>().wrapping_add(padding);
        Self { start, bytes, _owner: Some(owner) }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.bytes
    }

    pub fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    #[inline]
    pub(crate) fn address(&self, offset: usize) -> *mut u8 {
        self.start.wrapping_add(offset)
    }

    pub fn read(&self, offset: usize, target: &mut [u8]) {
        assert!(offset + target.len() <= self.bytes);
        // SAFETY: the range is in bounds, and no reference to these bytes exists.
        unsafe { self.address(offset).copy_to_nonoverlapping(target.as_mut_ptr(), target.len()) }
    }

    pub fn write(&self, offset: usize, source: &[u8]) {
        assert!(offset + source.len() <= self.bytes);
        // SAFETY: as for `read`.
        unsafe { self.address(offset).copy_from_nonoverlapping(source.as_ptr(), source.len()) }
    }

    pub fn to_vec(&self) -> Vec<u8> {
        let mut bytes = vec![0; self.bytes];
        self.read(0, &mut bytes);
        bytes
    }
}

/// A DMA's way through a block of memory, and how far it has come.
pub(crate) struct Walk {
    spans: Vec<Span>,
    span: usize,
    within_span: usize,
    pub bytes: usize,
    pub remaining: usize,
}

impl Walk {
    pub fn new(spans: Vec<Span>) -> Self {
        let bytes = spans.iter().map(|span| span.bytes).sum();
        Self { spans, span: 0, within_span: 0, bytes, remaining: bytes }
    }

    /// The least size of a memory that holds the whole walk.
    pub fn extent(&self) -> usize {
        self.spans.iter().filter_map(|span| Some(span.offset? + span.bytes)).max().unwrap_or(0)
    }

    pub fn restart(&mut self) {
        (self.span, self.within_span, self.remaining) = (0, 0, self.bytes);
    }

    pub fn gather(&mut self, memory: &HostMemory, base: usize, target: &mut [u8]) {
        self.step(target.len(), |offset, part| match offset {
            Some(offset) => memory.read(base + offset, &mut target[part]),
            None => target[part].fill(0),
        });
    }

    pub fn scatter(&mut self, memory: &HostMemory, base: usize, source: &[u8]) {
        self.step(source.len(), |offset, part| {
            if let Some(offset) = offset {
                memory.write(base + offset, &source[part]);
            }
        });
    }

    pub fn skip(&mut self, bytes: usize) {
        self.step(bytes, |_, _| {});
    }

    fn step(&mut self, bytes: usize, mut visit: impl FnMut(Option<usize>, std::ops::Range<usize>)) {
        let mut done = 0;
        while done < bytes {
            let span = self.spans[self.span];
            let length = (span.bytes - self.within_span).min(bytes - done);
            visit(span.offset.map(|offset| offset + self.within_span), done..done + length);
            done += length;
            self.within_span += length;
            if self.within_span == span.bytes {
                (self.span, self.within_span) = (self.span + 1, 0);
            }
        }
        self.remaining -= bytes;
    }
}
