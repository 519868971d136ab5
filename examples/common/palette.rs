//! The colours and fonts of the pictures of resident size.

use plotters::prelude::*;

const INK: RGBColor = RGBColor(0x1f, 0x23, 0x28);
pub const FAINT_INK: RGBColor = RGBColor(0x59, 0x63, 0x6e);
pub const GRID: RGBColor = RGBColor(0xe4, 0xe8, 0xec);
pub const PAYLOAD: RGBColor = RGBColor(0x7d, 0x8c, 0x9e);
pub const RESIDENT: RGBColor = RGBColor(0x09, 0x69, 0xda);
pub const OVERHEAD: RGBColor = RGBColor(0xc2, 0xdf, 0xfd);
pub const CEILING: RGBColor = RGBColor(0xcf, 0x22, 0x2e);

pub fn plain(size: u32) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&FAINT_INK)
}

pub fn bold(size: u32) -> TextStyle<'static> {
    ("sans-serif", size, FontStyle::Bold).into_font().color(&INK)
}
