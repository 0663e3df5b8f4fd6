//! Unit ids on the command line.

/// Such as `1,32,39-42`, in that order and without repeats.
#[derive(Debug, Clone)]
pub struct UnitIds(pub Vec<u8>);

impl std::str::FromStr for UnitIds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut ids = Vec::new();
        for part in text.split(',') {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            let range = first.trim().parse::<u8>().ok().zip(last.trim().parse().ok());
            let (first, last) = range
                .filter(|(first, last)| first <= last)
                .ok_or("expected unit ids from 0 to 255, such as 1 or 1,32,39-54")?;
            for id in first..=last {
                if !ids.contains(&id) {
                    ids.push(id);
                }
            }
        }
        Ok(Self(ids))
    }
}
