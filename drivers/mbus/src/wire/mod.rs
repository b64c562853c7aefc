//! The bytes of M-Bus, apart from all state and time.

mod date;
pub(crate) mod frame;
pub(crate) mod id;
pub(crate) mod number;
pub(crate) mod record;
pub(crate) mod telegram;
pub(crate) mod value;
pub(crate) mod vif;
mod vife;

#[cfg(test)]
mod properties {
    use proptest::{collection::vec, prelude::*};

    use super::frame::Frame;

    proptest! {
        #![proptest_config(scanloop_test_support::seeded())]

        #[test]
        fn any_bytes_parse_or_fail_without_a_panic(bytes in vec(any::<u8>(), 0..300)) {
            for frame in Frame::find_all(&bytes) {
                let emitted = frame.emit();
                prop_assert!(bytes.windows(emitted.len()).any(|window| window == emitted));
            }
        }

        #[test]
        fn a_long_frame_is_found_amid_noise_and_never_when_cut_or_changed(
            data in vec(any::<u8>(), 1..100),
            noise in vec(any::<u8>(), 0..10),
            place: prop::sample::Index,
            change in 1..=255u8,
        ) {
            let frame = Frame::Long { control: 8, address: 5, ci: 0x72, data: &data };
            let mut bytes = frame.emit();
            prop_assert!(Frame::find_all(&[&noise[..], &bytes, &noise].concat()).any(|found| found == frame));
            let place = place.index(bytes.len());
            prop_assert_eq!(Frame::parse(&bytes[..place]), None);
            bytes[place] ^= change;
            prop_assert!(!matches!(Frame::parse(&bytes), Some(Frame::Long { .. })), "changed");
        }
    }
}
