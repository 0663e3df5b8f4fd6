//! Lines at the bottom of the screen that are redrawn in place.
//!
//! Between draws the cursor rests above them. So a log line only has to erase what is below it, and neither a
//! resized window nor a pressed key can put the next draw out of step.

use std::io::{self, Write};
use std::time::Duration;

use console::{Term, truncate_str};
use tokio::time::Instant;

use super::Tone;
use crate::service::logging;

/// Where lines cannot be redrawn they are printed anew, and this seldom.
const PLAIN_INTERVAL: Duration = Duration::from_secs(5);

/// Dropping it leaves the last lines on the screen.
#[derive(Default)]
pub struct Live {
    on_screen: Option<String>,
    printed: Option<(Instant, Vec<String>)>,
}

impl Live {
    pub fn show(&mut self, lines: Vec<String>) -> io::Result<()> {
        if super::is_interactive() {
            return self.redraw(lines);
        }
        if self.printed.as_ref().is_some_and(|(at, printed)| at.elapsed() < PLAIN_INTERVAL || *printed == lines) {
            return Ok(());
        }
        write(&format!("\n{}\n", lines.join("\n")))?;
        self.printed = Some((Instant::now(), lines));
        Ok(())
    }

    /// For lines that no others may follow for a long time.
    pub fn show_at_once(&mut self, lines: Vec<String>) -> io::Result<()> {
        self.printed = None;
        self.show(lines)
    }

    fn redraw(&mut self, mut lines: Vec<String>) -> io::Result<()> {
        let (rows, columns) = Term::stdout().size();
        let room = usize::from(rows).saturating_sub(2);
        if lines.len() > room + 1 {
            let hidden = lines.split_off(room).len();
            lines.push(Tone::Faint.paint(format_args!("… and {hidden} more lines, in a taller window")));
        }
        // The last column stays free, or erasing the rest of the line would take its character.
        let width = usize::from(columns).saturating_sub(1).max(1);
        let body: String = lines.iter().map(|line| format!("\n{}\x1b[K", truncate_str(line, width, "…"))).collect();
        let frame = self.on_screen.insert(format!("\r\x1b[K{body}\x1b[J"));
        logging::erase_below_cursor(true);
        write(&format!("{frame}\x1b[{}A\r", lines.len()))
    }
}

impl Drop for Live {
    fn drop(&mut self) {
        if let Some(frame) = self.on_screen.take() {
            logging::erase_below_cursor(false);
            let _ = write(&format!("{frame}\n"));
        }
    }
}

fn write(text: &str) -> io::Result<()> {
    // Keeps the log out of the middle of a frame.
    let _log = io::stderr().lock();
    let mut stdout = io::stdout().lock();
    stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush())
}
