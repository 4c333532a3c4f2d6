//! The picture that the demonstration sends. A bitmap shows every lost packet as a black streak.

use std::f32::consts::TAU;

const WIDTH: u32 = 480;
const HEIGHT: u32 = 270;
const HEADER_BYTES: u32 = 54;
/// Blue, green and red of the usual colour bars.
const BARS: [[u8; 3]; 7] =
    [[1, 1, 1], [0, 1, 1], [1, 1, 0], [0, 1, 0], [1, 0, 1], [0, 0, 1], [1, 0, 0]];

/// A BMP file of colour bars over a chirp and a grey ramp.
pub fn test_card() -> Vec<u8> {
    let pixel_bytes = 3 * WIDTH * HEIGHT;
    // File size, reserved, start of the pixels; header size, width, height, one plane of 24 bits.
    let header = [
        HEADER_BYTES + pixel_bytes,
        0,
        HEADER_BYTES,
        40,
        WIDTH,
        HEIGHT,
        24 << 16 | 1,
        0,
        pixel_bytes,
        0,
        0,
        0,
        0,
    ];
    let mut file = b"BM".to_vec();
    file.extend(header.into_iter().flat_map(u32::to_le_bytes));
    file.extend((0..HEIGHT).flat_map(|y| (0..WIDTH).flat_map(move |x| pixel(x, y))));
    file
}

/// Rows count from the bottom.
fn pixel(x: u32, y: u32) -> [u8; 3] {
    let across = x as f32 / WIDTH as f32;
    match 6 * y / HEIGHT {
        0 => [(48.0 + 207.0 * across) as u8; 3],
        1 => [(150.0 + 100.0 * (TAU * 40.0 * across * across).sin()) as u8; 3],
        _ => BARS[(7 * x / WIDTH) as usize].map(|on| 48 + 180 * on),
    }
}
