//! Text that other programs replace when they load a file. bessgate takes it as it stands.

/// What the text looks like, if it holds such a placeholder.
pub fn placeholder_in(text: &str) -> Option<&'static str> {
    let between = |open: &str, close: &str| text.split_once(open).is_some_and(|(_, rest)| rest.contains(close));
    let is_variable = |name: &str| name.len() > 2 && name.chars().all(|c| c.is_ascii_uppercase() || c == '_');
    if between("${", "}")
        || text.split([' ', '/', ':', '@', '"', '\'']).filter_map(|word| word.strip_prefix('$')).any(is_variable)
    {
        Some("a variable such as `${VAR}`, which bessgate does not expand")
    } else if between("{{", "}}") {
        Some("a template such as `{{ name }}`, which bessgate does not fill in")
    } else if ["!secret ", "!env_var "].iter().any(|tag| text.starts_with(tag)) {
        Some("a tag such as `!secret`, which bessgate does not look up")
    } else {
        None
    }
}
