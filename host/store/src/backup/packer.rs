//! Writes a backup's zip file.

use std::{
    fs::File,
    io::{self, Write},
    sync::atomic::AtomicBool,
};

use zip::{ZipWriter, result::ZipError, write::SimpleFileOptions};

use super::{Item, Manifest, Place, copy, manifest};

/// From here on a file is written in the zip format's 64-bit form.
const LARGE_FILE: u64 = 2 << 30;

pub(super) struct Packer<'a> {
    zip: ZipWriter<&'a File>,
    options: SimpleFileOptions,
    pub files: Vec<Item>,
    stop: &'a AtomicBool,
}

impl<'a> Packer<'a> {
    pub(super) fn new(file: &'a File, stop: &'a AtomicBool) -> Self {
        let time = jiff::tz::TimeZone::system().to_datetime(jiff::Timestamp::now());
        let [month, day, hour, minute, second] =
            [time.month(), time.day(), time.hour(), time.minute(), time.second()]
                .map(i8::unsigned_abs);
        let time = zip::DateTime::from_date_and_time(
            time.year().unsigned_abs(),
            month,
            day,
            hour,
            minute,
            second,
        );
        let options = SimpleFileOptions::default()
            .compression_method(zip::CompressionMethod::Deflated)
            .compression_level(Some(3))
            .last_modified_time(time.unwrap_or_default());
        Self { zip: ZipWriter::new(file), options, files: Vec::new(), stop }
    }

    pub(super) fn add(&mut self, place: Place<'_>, mut file: File, mode: u32) -> io::Result<()> {
        let options =
            self.options.unix_permissions(mode).large_file(file.metadata()?.len() >= LARGE_FILE);
        self.zip.start_file(place.name(), options).map_err(unwrapped)?;
        let (size, sha256) = copy(&mut file, &mut self.zip, self.stop)?;
        self.files.push(Item { name: place.name(), size, sha256, mode });
        Ok(())
    }

    pub(super) fn finish(mut self, manifest: &Manifest) -> io::Result<()> {
        self.zip.start_file(manifest::NAME, self.options).map_err(unwrapped)?;
        self.zip.write_all(&serde_json::to_vec_pretty(manifest)?)?;
        self.zip.finish().map(drop).map_err(unwrapped)
    }
}

fn unwrapped(error: ZipError) -> io::Error {
    match error {
        ZipError::Io(error) => error,
        other => io::Error::other(other),
    }
}
