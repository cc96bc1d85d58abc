//! Devices that a VMM names on the command line, in Linux's `virtio_mmio.device=` form.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CommandLineDevice {
    pub address: u64,
    pub size: usize,
    pub interrupt: u32,
}

/// Each `virtio_mmio.device=SIZE@ADDRESS:INTERRUPT[:ID]` of `line`.
pub fn devices(line: &str) -> impl Iterator<Item = CommandLineDevice> {
    line.split_ascii_whitespace().filter_map(|word| {
        let device: Option<CommandLineDevice> = parse(word.strip_prefix("virtio_mmio.device=")?);
        if device.is_none() {
            log::warn!("ignoring {word}: expected SIZE@ADDRESS:INTERRUPT, as in 4K@0xc0001000:5");
        }
        device
    })
}

fn parse(value: &str) -> Option<CommandLineDevice> {
    let (size, rest): (&str, &str) = value.split_once('@')?;
    let mut fields = rest.split(':');
    Some(CommandLineDevice {
        size: parse_size(size)?.try_into().ok()?,
        address: parse_number(fields.next()?).filter(|address| address.is_multiple_of(4))?,
        interrupt: parse_number(fields.next()?)?.try_into().ok()?,
    })
}

fn parse_size(text: &str) -> Option<u64> {
    let units: [([char; 2], u64); 2] = [(['k', 'K'], 1 << 10), (['m', 'M'], 1 << 20)];
    let scaled = units
        .into_iter()
        .find_map(|(suffix, unit)| Some((text.strip_suffix(suffix)?, unit)));
    let (digits, unit): (&str, u64) = scaled.unwrap_or((text, 1));
    parse_number(digits)?.checked_mul(unit)
}

fn parse_number(text: &str) -> Option<u64> {
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::vec::Vec;

    #[test]
    fn the_forms_of_qemu_and_firecracker_are_read() {
        let line = "pci=off virtio_mmio.device=512@0xfeb00e00:12 port=80 \
                    virtio_mmio.device=4K@0xc0001000:5 virtio_mmio.device=0x1000@4096:6:2";
        let found: Vec<_> = devices(line)
            .map(|found| (found.address, found.size, found.interrupt))
            .collect();
        assert_eq!(
            found,
            [
                (0xfeb0_0e00, 512, 12),
                (0xc000_1000, 4096, 5),
                (4096, 4096, 6)
            ]
        );
    }

    #[test]
    fn a_malformed_device_is_passed_over() {
        for value in [
            "",
            "4K",
            "4K@0x1000",
            "K@0x1000:5",
            "4é@0x1000:5",
            "4K@0x1001:5",
            "4K@0x1000:-1",
            "4K@0x1000:4294967296",
            "18446744073709551615M@0x1000:5",
        ] {
            assert_eq!(parse(value), None, "{value}");
        }
    }
}
