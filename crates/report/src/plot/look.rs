//! What tells one curve from another, in colour and in print.

use plotters::prelude::*;

use super::{Area, COLOURS, Drawn, Style};

/// The lengths of a dash and of the gap after it, for all curves but the first.
const DASHES: [(u32, u32); 5] = [(9, 5), (2, 3), (18, 4), (5, 8), (2, 8)];
const THEORY_DASH: (u32, u32) = (5, 4);

type Pixel = (i32, i32);

/// The corners of each marker but the circle, about its centre.
const SHAPES: [&[Pixel]; 3] = [
    &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
    &[(0, -5), (5, 4), (-5, 4)],
    &[(0, -5), (5, 0), (0, 5), (-5, 0)],
];
/// An arrow that hangs from a bar: the true value is somewhere below.
const BOUND: [Pixel; 8] = [(-5, 0), (5, 0), (0, 0), (0, 11), (-4, 6), (0, 11), (4, 6), (0, 11)];

#[derive(Clone, Copy)]
pub(super) struct Look {
    /// The curve's place among those of the plot.
    pub(super) index: usize,
    pub(super) style: Style,
}

impl Look {
    pub(super) fn colour(self) -> RGBColor {
        let [red, green, blue] = COLOURS[self.index % COLOURS.len()];
        RGBColor(red, green, blue)
    }

    pub(super) fn is_marked(self) -> bool {
        matches!(self.style, Style::Measured | Style::Marks)
    }

    pub(super) fn line(self, area: &Area, points: Vec<Pixel>) -> Drawn {
        let (dash, width) = match self.style {
            Style::Marks => return Ok(()),
            Style::Theory => (Some(THEORY_DASH), 1),
            _ => ((self.index % (DASHES.len() + 1)).checked_sub(1).map(|it| DASHES[it]), 2),
        };
        let stroke = self.colour().stroke_width(width);
        match dash {
            Some((dash, gap)) => {
                area.draw(&plotters::element::DashedPathElement::new(points, dash, gap, stroke))
            }
            None => area.draw(&PathElement::new(points, stroke)),
        }
    }

    /// Four filled shapes, and then the same four hollow.
    pub(super) fn mark(self, area: &Area, centre: Pixel) -> Drawn {
        let (shapes, outline) = (SHAPES.len() + 1, self.colour().stroke_width(2));
        let is_hollow = self.index / shapes % 2 == 1;
        let fill = if is_hollow { WHITE } else { self.colour() }.filled();
        let Some(corners) = (self.index % shapes).checked_sub(1).map(|it| SHAPES[it]) else {
            area.draw(&Circle::new(centre, 4, fill))?;
            return if is_hollow { area.draw(&Circle::new(centre, 4, outline)) } else { Ok(()) };
        };
        let corners = about(centre, corners);
        area.draw(&Polygon::new(corners.clone(), fill))?;
        if is_hollow {
            area.draw(&PathElement::new([&corners, &corners[..2]].concat(), outline))
        } else {
            Ok(())
        }
    }
}

/// Marks an upper bound.
pub(super) fn bound(area: &Area, at: Pixel, colour: RGBColor) -> Drawn {
    area.draw(&PathElement::new(about(at, &BOUND), colour.stroke_width(2)))
}

fn about((x, y): Pixel, offsets: &[Pixel]) -> Vec<Pixel> {
    offsets.iter().map(|(right, down)| (x + right, y + down)).collect()
}
