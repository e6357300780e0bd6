//! How large a file is, and a picture, from its header alone.

use std::num::NonZeroU16;

use crate::model::Measures;

const JPEG_START: &[u8] = b"\xff\xd8";
const EXIF_SEGMENT: u8 = 0xe1;
const ORIENTATION_TAG: u16 = 0x0112;

pub(super) fn measure(data: &[u8]) -> Option<Measures> {
    Some(Measures { bytes: data.len().try_into().ok()?, pixels: pixels(data) })
}

fn pixels(data: &[u8]) -> Option<(NonZeroU16, NonZeroU16)> {
    let stored = imagesize::blob_size(data).ok()?;
    let side = |pixels: usize| NonZeroU16::new(pixels.try_into().ok()?);
    let (width, height) = side(stored.width).zip(side(stored.height))?;
    // A camera stores an upright photo on its side, and says so.
    let is_on_its_side = matches!(exif(data).and_then(orientation), Some(5..=8));
    Some(if is_on_its_side { (height, width) } else { (width, height) })
}

fn exif(jpeg: &[u8]) -> Option<&[u8]> {
    let mut rest = jpeg.strip_prefix(JPEG_START)?;
    loop {
        let [0xff, kind, high, low, ..] = *rest else { return None };
        let segment;
        (segment, rest) = rest[2..].split_at_checked(u16::from_be_bytes([high, low]).into())?;
        if let (EXIF_SEGMENT, Some(exif)) = (kind, segment.get(2..)?.strip_prefix(b"Exif\0\0")) {
            return Some(exif);
        }
    }
}

/// Exif is a TIFF header, which points to a count and as many entries of 12 bytes.
fn orientation(exif: &[u8]) -> Option<u16> {
    let is_little_endian = exif.starts_with(b"II");
    let short = |bytes: &[u8], at: usize| {
        let pair = *bytes.get(at..)?.first_chunk()?;
        Some(if is_little_endian { u16::from_le_bytes(pair) } else { u16::from_be_bytes(pair) })
    };
    // A segment is too short for an offset to need its upper half.
    let directory = exif.get(short(exif, if is_little_endian { 4 } else { 6 })?.into()..)?;
    let mut entries = directory.get(2..)?.chunks(12).take(short(directory, 0)?.into());
    short(entries.find(|entry| short(entry, 0) == Some(ORIENTATION_TAG))?, 8)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It is stored 640 wide and 480 high.
    fn photo(tiff: &[u8]) -> Vec<u8> {
        let length = u16::try_from(tiff.len() + 8).unwrap().to_be_bytes();
        let (start, frame) =
            (b"\xff\xd8\xff\xe0\0\x04ab\xff\xe1", b"\xff\xc0\0\x11\x08\x01\xe0\x02\x80");
        [&start[..], &length, b"Exif\0\0", tiff, frame].concat()
    }

    fn shown(data: &[u8]) -> Option<(u16, u16)> {
        pixels(data).map(|(width, height)| (width.get(), height.get()))
    }

    #[test]
    fn a_photo_is_measured_as_it_is_shown() {
        let big =
            |turn| [b"MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0", &[turn, 0, 0][..]].concat();
        let little = b"II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0\x08\0\0\0";
        assert_eq!(shown(&photo(&big(3))), Some((640, 480)));
        assert_eq!(shown(&photo(&big(6))), Some((480, 640)));
        assert_eq!(shown(&photo(little)), Some((480, 640)));
        for length in 0..little.len() - 3 {
            assert_eq!(shown(&photo(&little[..length])), Some((640, 480)), "{length}");
        }
        let whole = photo(little);
        assert!((0..whole.len()).all(|length| shown(&whole[..length]).is_none()));
    }
}
