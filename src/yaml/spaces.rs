//! Text copied from a web page or a PDF has spaces that look like plain ones, and that YAML takes for letters.

fn is_special_space(c: char) -> bool {
    c.is_whitespace() && !c.is_ascii() && !matches!(c, '\u{85}' | '\u{2028}' | '\u{2029}')
}

fn is_invisible(c: char) -> bool {
    matches!(c, '\u{200b}' | '\u{2060}' | '\u{feff}')
}

/// Makes such spaces plain, and drops those of zero width. Inside quotes, and between two letters of a value, they
/// stay, since they may be part of a password. `None` if the text has none.
pub fn with_plain_spaces(text: &str) -> Option<String> {
    text.contains(|c| is_special_space(c) || is_invisible(c))
        .then(|| text.split_inclusive('\n').map(plain_line).collect())
}

fn plain_line(line: &str) -> String {
    let is_blank = |c: char| c.is_whitespace() || is_invisible(c);
    let (mut plain, mut quote, mut is_escaped) = (String::new(), None, false);
    let mut starts_value = true;
    for (index, c) in line.char_indices() {
        if let Some(open) = quote {
            if c == open && !is_escaped {
                // `''` closes the quotes and opens them again.
                (quote, starts_value) = (None, true);
            }
            is_escaped = c == '\\' && open == '"' && !is_escaped;
        } else if is_special_space(c) || is_invisible(c) {
            let next = line[index..].chars().find(|c| !is_blank(*c));
            let follows_anchor = plain.rsplit(' ').next().is_some_and(|word| word.starts_with(['&', '*']));
            if starts_value || plain.ends_with(' ') || follows_anchor || next.is_none_or(|next| "#:,]}".contains(next))
            {
                plain.extend(is_special_space(c).then_some(' '));
                continue;
            }
        } else if starts_value && matches!(c, '"' | '\'') {
            quote = Some(c);
        } else if !c.is_whitespace() {
            starts_value = ":,[{".contains(c) || (starts_value && c == '-');
        }
        plain.push(c);
    }
    plain
}
