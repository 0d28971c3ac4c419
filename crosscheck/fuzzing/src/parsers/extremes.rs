//! A change that libFuzzer seldom makes: an extreme value in place of a number.

const WRITTEN: [&str; 14] = [
    "0",
    "-1",
    "1e308",
    "-1e308",
    "1e-320",
    "3e38",
    "1e15",
    "0.001",
    "nan",
    "-1.#INF",
    "255",
    "65536",
    "4294967295",
    "18446744073709551615",
];
const STORED: [f64; 7] = [f64::NAN, f64::INFINITY, f64::MAX, -3e38, 3e38, 1e-40, -1.0];

/// `choice` is random.
pub fn with_an_extreme(input: &[u8], choice: usize) -> Vec<u8> {
    let (place, choice) = ((choice >> 10) % input.len().max(1), choice % 1024);
    let (before, after) = input.split_at(place);
    let is_in_number = |byte: &&u8| byte.is_ascii_digit() || b".-".contains(byte);
    if choice % 4 > 1 {
        let start = place + after.iter().take_while(|byte| !byte.is_ascii_digit()).count();
        let end = start + input[start..].iter().take_while(is_in_number).count();
        let start = start - input[..start].iter().rev().take_while(is_in_number).count();
        return [&input[..start], WRITTEN[choice / 4 % WRITTEN.len()].as_bytes(), &input[end..]].concat();
    }
    let value = STORED[choice / 4 % STORED.len()];
    let bytes = if choice % 4 == 0 { value.to_le_bytes().to_vec() } else { (value as f32).to_le_bytes().to_vec() };
    [before, &bytes, after.get(bytes.len()..).unwrap_or_default()].concat()
}
