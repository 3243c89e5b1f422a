//! The one place where a file's bytes become text.

use std::{
    fs::{File, Metadata},
    io::Read,
    path::Path,
    time::Duration,
};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1250, WINDOWS_1252};

use super::{Lines, Place};
use crate::{Error, Result};

/// A file that was written less than this ago may still be growing.
const SETTLING: Duration = Duration::from_millis(500);

/// A file as it was when it was read. One that is moved into its place is another file, and no change of it.
pub struct Reading {
    file: File,
    before: Metadata,
    last_line: Place,
}

impl Reading {
    pub fn check(&self) -> Result<()> {
        let state = |found: &Metadata| (found.len(), found.modified().ok());
        if self.before.is_file()
            && self
                .file
                .metadata()
                .ok()
                .is_none_or(|now| state(&now) != state(&self.before))
        {
            return Err(self
                .last_line
                .error("the file changed while it was read; try again when it is complete"));
        }
        Ok(())
    }

    /// How long to wait before `check` says that its writer has finished.
    pub fn unsettled_for(&self) -> Duration {
        SETTLING.saturating_sub(
            self.before
                .modified()
                .ok()
                .and_then(|at| at.elapsed().ok())
                .unwrap_or_default(),
        )
    }
}

/// Reads a whole file, unless it is over `limit` bytes or changes meanwhile.
pub fn read(path: &Path, limit: u64) -> Result<(Vec<u8>, Reading)> {
    let cannot = |error| Error::file("read", path, error);
    let too_large = || {
        Error::invalid(format!(
            "it is larger than the limit of {} MiB",
            limit >> 20
        ))
        .at(path.display())
    };
    let file = File::open(path).map_err(cannot)?;
    let before = file.metadata().map_err(cannot)?;
    if before.len() > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::with_capacity(before.len() as usize);
    (&file)
        .take(limit + 1)
        .read_to_end(&mut bytes)
        .map_err(cannot)?;
    if bytes.len() as u64 > limit {
        return Err(too_large());
    }
    let last_line = Place {
        file: path.display().to_string().into(),
        line: bytes.split_inclusive(|byte| *byte == b'\n').count().max(1),
    };
    let reading = Reading {
        file,
        before,
        last_line,
    };
    reading.check().map(|()| (bytes, reading))
}

pub fn encoding(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        format!("{label:?} is not an encoding; write for example \"utf-8\" or \"windows-1250\"")
    })
}

/// Decodes, and makes every line end `\n`.
///
/// A byte-order mark wins over `declared`. `remedy` says what to do about a likely encoding that is too
/// uncertain to use: a wrong guess would end up in people's names.
pub fn text(
    file: &str,
    bytes: Vec<u8>,
    declared: Option<&'static Encoding>,
    remedy: impl Fn(&str) -> String,
) -> Result<String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(Place {
            file: file.into(),
            line: 1,
        }
        .error("this is a workbook or an archive, not text; save it as CSV"));
    }
    let (encoding, start) = match Encoding::for_bom(&bytes) {
        Some(marked) => marked,
        None => match (bytes.get(..2), std::str::from_utf8(&bytes), declared) {
            (Some([1..=255, 0]), _, _) => (UTF_16LE, 0),
            (Some([0, 1..=255]), _, _) => (UTF_16BE, 0),
            (_, Ok(_), _) => (UTF_8, 0),
            (_, Err(_), Some(declared)) => (declared, 0),
            (_, Err(error), None) => match code_page(&bytes) {
                Ok(certain) => (certain, 0),
                Err(likely) => {
                    let line = bytes[..error.valid_up_to()]
                        .iter()
                        .filter(|b| **b == b'\n')
                        .count()
                        + 1;
                    let message = format!("the text is not UTF-8; {}", remedy(likely.name()));
                    return Err(Place {
                        file: file.into(),
                        line,
                    }
                    .error(message));
                }
            },
        },
    };
    let (mut text, damaged) = match (encoding == UTF_8 && start == 0, bytes) {
        (true, bytes) if std::str::from_utf8(&bytes).is_ok() => {
            (String::from_utf8(bytes).unwrap_or_default(), false)
        }
        (_, bytes) => {
            let (text, damaged) = encoding.decode_without_bom_handling(&bytes[start..]);
            (text.into_owned(), damaged)
        }
    };
    if text.contains('\r') {
        text = text
            .replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n");
    }
    // DOS tools end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    let fault = match text.find('\0') {
        Some(at) => Some((
            at,
            "it holds a NUL character, so it is not a text file".to_owned(),
        )),
        None if encoding.is_single_byte()
            && let Some(at) = text.find(|c| ('\u{80}'..='\u{9f}').contains(&c)) =>
        {
            Some((
                at,
                format!(
                    "this is not {}; if it is a DOS code page, save the file as UTF-8",
                    encoding.name()
                ),
            ))
        }
        None if damaged => Some((
            text.find('\u{fffd}').unwrap_or(0),
            format!("this is not valid {}", encoding.name()),
        )),
        None => None,
    };
    match fault {
        Some((at, message)) => Err(Lines::new(file, &text).place(at).error(message)),
        None => Ok(text),
    }
}

/// The code page if it is certain, or else the likeliest.
///
/// The two Latin pages are the ones that detection confuses. Where they read alike, the choice is harmless.
fn code_page(bytes: &[u8]) -> Result<&'static Encoding, &'static Encoding> {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    let likely = detector.guess(None, Utf8Detection::Deny);
    let read_as = |encoding: &'static Encoding| encoding.decode_without_bom_handling(bytes).0;
    let mixed_with_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    // The DOS code pages have letters where the Windows ones have gaps and rare signs.
    let looks_like_dos =
        read_as(likely).contains(|c| ('\u{80}'..='\u{9f}').contains(&c) || "‚„…†‡‰‹".contains(c));
    let certain = !mixed_with_utf8
        && !looks_like_dos
        && [WINDOWS_1250, WINDOWS_1252]
            .into_iter()
            .all(|page| read_as(page) == read_as(likely));
    if certain { Ok(likely) } else { Err(likely) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dos_code_page_and_a_workbook_are_refused() {
        let refusal = |bytes: &[u8], declared| {
            text("f", bytes.to_vec(), declared, str::to_owned)
                .unwrap_err()
                .to_string()
        };
        assert!(refusal(b"J\x81rgen M\x81ller", None).contains("not UTF-8"));
        assert!(refusal(b"Ren\x82 B\x84r", None).contains("not UTF-8"));
        assert!(refusal(b"J\x81rgen", Some(WINDOWS_1252)).contains("DOS code page"));
        assert!(refusal(b"PK\x03\x04\xff", None).contains("workbook"));
    }

    fn decode(bytes: &[u8], declared: Option<&'static Encoding>) -> String {
        text("f", bytes.to_vec(), declared, |likely| {
            format!("try {likely}")
        })
        .unwrap_or_else(|error| error.to_string())
    }

    #[test]
    fn marked_and_certain_encodings_are_read_and_others_refused() {
        let utf16: Vec<u8> = "\u{feff}a\r\nž"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        assert_eq!(decode(&utf16, None), "a\nž");
        assert_eq!(decode(&utf16[2..], None), "a\nž");
        assert_eq!(
            decode("\u{feff}a\rž".as_bytes(), Some(WINDOWS_1250)),
            "a\nž"
        );
        assert_eq!(
            decode(b"name\nM\xfcller, Ren\xe9", None),
            "name\nMüller, René"
        );
        assert!(
            decode(b"name\nDvo\xf8\xe1k", None).starts_with("f:2: the text is not UTF-8; try ")
        );
        assert_eq!(
            decode(b"name\nDvo\xf8\xe1k", Some(WINDOWS_1250)),
            "name\nDvořák"
        );
        assert_eq!(
            decode(b"\xef\xbb\xbfab\n\xff", None),
            "f:2: this is not valid UTF-8"
        );
        assert!(decode(b"abc\n\0", None).starts_with("f:2: it holds a NUL"));
    }
}
