//! Aligned columns.

use std::fmt::Display;

use console::measure_text_width;

use super::Tone;

/// A longer cell, such as the words of a long text, pushes the rest of its own row aside instead of every row.
const WIDEST_ALIGNED: usize = 44;

pub struct Cell {
    painted: String,
    flush_right: bool,
}

impl Cell {
    pub fn left(tone: Tone, text: impl Display) -> Self {
        Self { painted: tone.paint(text), flush_right: false }
    }

    pub fn right(tone: Tone, text: impl Display) -> Self {
        Self { flush_right: true, ..Self::left(tone, text) }
    }

    pub fn plain(text: impl Display) -> Self {
        Self::left(Tone::Plain, text)
    }

    fn width(&self) -> usize {
        measure_text_width(&self.painted)
    }
}

#[derive(Default)]
pub struct Table(Vec<Vec<Cell>>);

impl Table {
    pub fn with_titles(titles: &[&str]) -> Self {
        Self(vec![titles.iter().map(|title| Cell::left(Tone::Heading, title)).collect()])
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = Cell>) {
        self.0.push(row.into_iter().collect());
    }

    pub fn lines(&self) -> Vec<String> {
        let width_of = |column| {
            let widths = self.0.iter().filter_map(|row| row.get(column)).map(Cell::width);
            widths.filter(|width| *width <= WIDEST_ALIGNED).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.0.iter().map(Vec::len).max().unwrap_or(0)).map(width_of).collect();
        let padded = |(cell, width): (&Cell, &usize)| {
            let padding = " ".repeat(width.saturating_sub(cell.width()));
            if cell.flush_right { format!("{padding}{}", cell.painted) } else { format!("{}{padding}", cell.painted) }
        };
        let line = |row: &Vec<Cell>| row.iter().zip(&widths).map(padded).collect::<Vec<_>>().join("  ");
        self.0.iter().map(|row| line(row).trim_end().to_owned()).collect()
    }
}
