//! From the bytes that an editor saved to text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// `None` if the bytes are not text in any supported encoding.
pub fn decode(bytes: &[u8]) -> Option<String> {
    // Without a mark, UTF-16 shows in the ASCII character that starts a YAML file (YAML 1.2, section 5.2).
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let bytes = bytes.get(mark_length..)?;
    let text = if encoding == UTF_8 {
        utf8_or_windows_1252(bytes)
    } else {
        encoding.decode_without_bom_handling_and_without_replacement(bytes)?.into_owned()
    };
    (!text.contains('\0')).then_some(text)
}

/// Takes as Windows-1252 only what is not UTF-8, so that one letter from an old editor does not garble the others.
fn utf8_or_windows_1252(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    text
}
