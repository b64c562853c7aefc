//! The bytes of M-Bus, apart from all state and time.

pub mod frame;
pub mod id;
pub mod record;
pub mod telegram;
pub mod value;
pub mod vif;

#[cfg(test)]
mod properties {
    use proptest::{collection::vec, prelude::*};

    use super::{frame::Frame, telegram::Telegram};
    use crate::generic::{Points, decode};
    use scanloop_sdk::driver::Reading;

    proptest! {
        #![proptest_config(scanloop_test_support::seeded())]

        #[test]
        fn any_bytes_parse_or_fail_without_a_panic(bytes in vec(any::<u8>(), 0..300)) {
            for frame in Frame::find_all(&bytes) {
                let emitted = frame.emit();
                prop_assert!(bytes.windows(emitted.len()).any(|window| window == emitted));
            }
            for ci in [0x70, 0x72, 0x73] {
                let frame = Frame::Long { control: 8, address: 1, ci, data: &bytes[..bytes.len().min(252)] };
                prop_assert_eq!(decode(&frame.emit()).len(), 1);
            }
        }

        #[test]
        fn any_record_has_a_name_that_users_can_write(record in vec(any::<u8>(), 2..24)) {
            let data = [&[0; 12][..], &record, &[0x2F; 200]].concat();
            let mut reading = Reading::default();
            if Points::default().read(&[Telegram::parse(0x72, &data).unwrap()], &mut reading).is_ok() {
                for point in reading.learned.unwrap() {
                    prop_assert!(!point.name.is_empty() && point.name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'_'));
                }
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
            prop_assert!(Frame::find_all(&[&noise[..], &bytes, &noise].concat()).any(|it| it == frame));
            let place = place.index(bytes.len());
            prop_assert_eq!(Frame::parse(&bytes[..place]), None);
            bytes[place] ^= change;
            prop_assert!(!matches!(Frame::parse(&bytes), Some(Frame::Long { .. })), "changed");
        }
    }
}
