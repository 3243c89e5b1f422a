//! The one place where a file's bytes become text.

use std::{
    fs::{File, Metadata},
    io::Read,
    path::Path,
    time::Duration,
};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1250, WINDOWS_1252};

use super::place::{LineIndex, Place};
use crate::{Error, Result};

/// A file that was written less than this long ago may still be growing.
const SETTLING_TIME: Duration = Duration::from_millis(500);

/// The first bytes of a ZIP archive, which is what an `.xlsx` workbook is.
const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
/// The first bytes of an `.xls` workbook.
const OLE_SIGNATURE: &[u8] = b"\xd0\xcf\x11\xe0";

/// A file that has been read, kept open to tell whether it was still being written.
///
/// The check looks at the open file and not at its path. So it is not a change when a complete new
/// file is moved to that path.
pub struct OpenFile {
    file: File,
    metadata_before: Metadata,
    last_line: Place,
}

impl OpenFile {
    /// Fails if the file has changed since it was opened.
    pub fn check_unchanged(&self) -> Result<()> {
        // The size and time of a pipe say nothing about its content.
        if !self.metadata_before.is_file() || self.is_unchanged() {
            return Ok(());
        }

        let message = "the file changed while it was read; try again when it is complete";
        Err(self.last_line.error(message))
    }

    fn is_unchanged(&self) -> bool {
        let Ok(current) = self.file.metadata() else {
            return false;
        };

        let before = &self.metadata_before;
        current.len() == before.len() && current.modified().ok() == before.modified().ok()
    }

    /// How long to wait before an unchanged file can be taken as complete.
    pub fn time_until_settled(&self) -> Duration {
        let modified = self.metadata_before.modified().ok();
        let age = modified.and_then(|time| time.elapsed().ok());
        SETTLING_TIME.saturating_sub(age.unwrap_or_default())
    }
}

/// Reads a whole file, unless it is over `limit` bytes or changes meanwhile.
pub fn read_file(path: &Path, limit: u64) -> Result<(Vec<u8>, OpenFile)> {
    let cannot_read = |error| Error::file("read", path, error);
    let too_large = || {
        let message = format!("it is larger than the limit of {} MiB", limit >> 20);
        Error::invalid(message).at(path.display())
    };

    let file = File::open(path).map_err(cannot_read)?;
    let metadata_before = file.metadata().map_err(cannot_read)?;
    if metadata_before.len() > limit {
        return Err(too_large());
    }

    // A pipe has no size and a file can grow, so the limit applies to the read as well.
    let mut bytes = Vec::with_capacity(metadata_before.len() as usize);
    let mut limited = (&file).take(limit + 1);
    limited.read_to_end(&mut bytes).map_err(cannot_read)?;
    if bytes.len() as u64 > limit {
        return Err(too_large());
    }

    let line_count = bytes.split_inclusive(|byte| *byte == b'\n').count();
    let reading = OpenFile {
        file,
        metadata_before,
        last_line: Place::new(&path.display().to_string(), line_count.max(1)),
    };
    reading.check_unchanged()?;

    Ok((bytes, reading))
}

/// The encoding that a label such as `windows-1250` names.
pub fn encoding_for_label(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        format!("{label:?} is not an encoding; write for example \"utf-8\" or \"windows-1250\"")
    })
}

/// Decodes a file's bytes, and makes every line end `\n`.
///
/// `declared` applies only if the bytes have no byte-order mark and are neither UTF-16 nor valid
/// UTF-8. Without it the encoding is detected. An uncertain guess is an error, because a wrong one
/// would end up in people's names. `remedy` gets the name of that guess, and returns the advice
/// that ends the error's message.
pub fn to_text(
    file: &str,
    bytes: Vec<u8>,
    declared: Option<&'static Encoding>,
    remedy: impl Fn(&str) -> String,
) -> Result<String> {
    if bytes.starts_with(ZIP_SIGNATURE) || bytes.starts_with(OLE_SIGNATURE) {
        let message = "this is a workbook or an archive, not text; save it as CSV";
        return Err(Place::new(file, 1).error(message));
    }

    let (encoding, bom_length) = match Encoding::for_bom(&bytes) {
        Some(marked) => marked,
        None => (encoding_without_bom(file, &bytes, declared, remedy)?, 0),
    };

    let mut decoded = Decoded::new(bytes, encoding, bom_length);
    decoded.normalise_line_ends();
    decoded.check(file)?;

    Ok(decoded.text)
}

fn encoding_without_bom(
    file: &str,
    bytes: &[u8],
    declared: Option<&'static Encoding>,
    remedy: impl Fn(&str) -> String,
) -> Result<&'static Encoding> {
    // In UTF-16, one of the two bytes of a Latin character is zero.
    match bytes {
        [1..=255, 0, ..] => return Ok(UTF_16LE),
        [0, 1..=255, ..] => return Ok(UTF_16BE),
        _ => {}
    }

    let Err(utf8_error) = std::str::from_utf8(bytes) else {
        return Ok(UTF_8);
    };
    if let Some(declared) = declared {
        return Ok(declared);
    }

    match guess_code_page(bytes) {
        Guess::Certain(encoding) => Ok(encoding),
        Guess::Likely(encoding) => {
            let valid_start = &bytes[..utf8_error.valid_up_to()];
            let line = valid_start.iter().filter(|byte| **byte == b'\n').count() + 1;
            let message = format!("the text is not UTF-8; {}", remedy(encoding.name()));
            Err(Place::new(file, line).error(message))
        }
    }
}

enum Guess {
    Certain(&'static Encoding),
    Likely(&'static Encoding),
}

fn guess_code_page(bytes: &[u8]) -> Guess {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    let guess = detector.guess(None, Utf8Detection::Deny);

    // No single encoding is right for a file that is partly UTF-8.
    let is_partly_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    if is_partly_utf8 {
        return Guess::Likely(guess);
    }

    // The DOS code pages have letters where the Windows ones have gaps and rare signs.
    let read_as = |encoding: &'static Encoding| encoding.decode_without_bom_handling(bytes).0;
    let text = read_as(guess);
    if text.contains(|c| is_c1_control(c) || "‚„…†‡‰‹".contains(c)) {
        return Guess::Likely(guess);
    }

    // The detector confuses the two Latin pages. If both give this text, the choice is harmless.
    if read_as(WINDOWS_1250) == text && read_as(WINDOWS_1252) == text {
        Guess::Certain(guess)
    } else {
        Guess::Likely(guess)
    }
}

/// A byte that a Windows code page leaves unassigned is decoded as one of these.
fn is_c1_control(character: char) -> bool {
    ('\u{80}'..='\u{9f}').contains(&character)
}

/// Text that has been decoded but not checked yet.
struct Decoded {
    text: String,
    encoding: &'static Encoding,
    /// Some bytes were not valid in the encoding, and were replaced by U+FFFD.
    has_replacements: bool,
}

impl Decoded {
    fn new(mut bytes: Vec<u8>, encoding: &'static Encoding, bom_length: usize) -> Self {
        // Plain UTF-8 keeps its buffer, which saves a copy of a large file.
        if encoding == UTF_8 && bom_length == 0 {
            match String::from_utf8(bytes) {
                Ok(text) => {
                    return Self {
                        text,
                        encoding,
                        has_replacements: false,
                    };
                }
                Err(error) => bytes = error.into_bytes(),
            }
        }

        let (text, has_replacements) = encoding.decode_without_bom_handling(&bytes[bom_length..]);
        Self {
            text: text.into_owned(),
            encoding,
            has_replacements,
        }
    }

    fn normalise_line_ends(&mut self) {
        if self.text.contains('\r') {
            // `\r\r\n` is what a second conversion to Windows line ends makes of `\r\n`.
            self.text = self
                .text
                .replace("\r\r\n", "\n")
                .replace("\r\n", "\n")
                .replace('\r', "\n");
        }

        // DOS tools end a file with Ctrl-Z.
        let length = self.text.trim_end_matches('\u{1a}').len();
        self.text.truncate(length);
    }

    /// Refuses text that shows signs of being binary, or of being in another encoding.
    fn check(&self, file: &str) -> Result<()> {
        let place_of = |offset| LineIndex::new(file, &self.text).place(offset);
        let name = self.encoding.name();

        if let Some(offset) = self.text.find('\0') {
            let message = "it holds a NUL character, so it is not a text file";
            return Err(place_of(offset).error(message));
        }

        if self.encoding.is_single_byte()
            && let Some(offset) = self.text.find(is_c1_control)
        {
            let message =
                format!("this is not {name}; if it is a DOS code page, save the file as UTF-8");
            return Err(place_of(offset).error(message));
        }

        if self.has_replacements {
            let offset = self.text.find('\u{fffd}').unwrap_or(0);
            return Err(place_of(offset).error(format!("this is not valid {name}")));
        }

        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(bytes: &[u8], declared: Option<&'static Encoding>) -> String {
        let result = to_text("f", bytes.to_vec(), declared, str::to_owned);
        result.unwrap_err().to_string()
    }

    fn text_or_error(bytes: &[u8], declared: Option<&'static Encoding>) -> String {
        let remedy = |likely: &str| format!("try {likely}");
        to_text("f", bytes.to_vec(), declared, remedy).unwrap_or_else(|error| error.to_string())
    }

    #[test]
    fn a_dos_code_page_and_a_workbook_are_refused() {
        assert!(refusal(b"J\x81rgen M\x81ller", None).contains("not UTF-8"));
        assert!(refusal(b"Ren\x82 B\x84r", None).contains("not UTF-8"));
        assert!(refusal(b"J\x81rgen", Some(WINDOWS_1252)).contains("DOS code page"));
        assert!(refusal(b"PK\x03\x04\xff", None).contains("workbook"));
    }

    #[test]
    fn marked_and_certain_encodings_are_read_and_others_refused() {
        // UTF-16 is recognised with its byte-order mark and without.
        let utf16: Vec<u8> = "\u{feff}a\r\nž"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        assert_eq!(text_or_error(&utf16, None), "a\nž");
        assert_eq!(text_or_error(&utf16[2..], None), "a\nž");

        // A byte-order mark wins over the declared encoding.
        let marked = "\u{feff}a\rž".as_bytes();
        assert_eq!(text_or_error(marked, Some(WINDOWS_1250)), "a\nž");

        // Both Latin code pages read these bytes alike.
        let certain = b"name\nM\xfcller, Ren\xe9";
        assert_eq!(text_or_error(certain, None), "name\nMüller, René");

        // They differ on these, so the encoding has to be declared.
        let ambiguous = b"name\nDvo\xf8\xe1k";
        assert!(text_or_error(ambiguous, None).starts_with("f:2: the text is not UTF-8; try "));
        assert_eq!(text_or_error(ambiguous, Some(WINDOWS_1250)), "name\nDvořák");

        let damaged = b"\xef\xbb\xbfab\n\xff";
        assert_eq!(text_or_error(damaged, None), "f:2: this is not valid UTF-8");
        assert!(text_or_error(b"abc\n\0", None).starts_with("f:2: it holds a NUL"));
    }
}
