//! `scanloop statement`

use std::{
    fs::Permissions,
    io::{self, BufWriter, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use jiff::tz::TimeZone;
use scanloop_base::{
    clock::Now,
    failure::{Failure, Result},
};
use scanloop_billing::{
    Format, Request, Statements, Status,
    words::{moment, money, readings},
};
use scanloop_interfaces::web::title_of;
use scanloop_model::{plant::Plant, point::Layout};
use scanloop_store::history::History;
use tempfile::NamedTempFile;

use super::{
    check::PlantFile,
    history_flags::{CsvFlags, StoreFlags, parse_range},
    output::{TextTable, print_json, print_line, printable, shortened},
};

const WIDEST_TENANT: usize = 40;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  scanloop statement plant.toml --from 2026-01 --to 2026-02\n  \
    scanloop statement plant.toml --from 2026 --to 2027 --tenant 'Tenant A' -o tenant-a.html"
)]
pub(super) struct StatementArgs {
    #[command(flatten)]
    file: PlantFile,
    /// From this moment, such as 2026-01-01 or 1.1.2026
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    from: String,
    /// Up to this moment. A date means its start: for all of January, give 1 February
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    to: String,
    /// Only this tenant's statement
    #[arg(long, value_name = "NAME")]
    tenant: Option<String>,
    /// Write pages to print (.html), a workbook (.xlsx) or the rows (.csv)
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print one JSON object for each row
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    store: StoreFlags,
    #[command(flatten)]
    csv: CsvFlags,
}

pub(super) fn run(args: StatementArgs) -> Result<()> {
    let plant = args.file.load()?;
    let zone = args.store.timezone.clone().unwrap_or_else(|| plant.timezone.clone());
    let range = parse_range(Some(&args.from), Some(&args.to), &zone)?;
    let output = args.output.as_deref().map(|path| args.open(path, &plant, &zone)).transpose()?;
    let history = History::open(&args.store.dir(&args.file.plant)?)?;
    let request = Request { range, zone, tenant: args.tenant, now: Now::real().wall };
    let statements = Statements::compute(&history, &Layout::new(plant.into()), &request)?;
    statements.warnings.iter().for_each(|warning| log::warn!("{}", printable(warning)));
    let is_saved = output.map(|file| file.save(&statements)).transpose()?.is_some();
    let printed = match (args.json, is_saved) {
        (true, _) => statements.json_rows().try_for_each(|row| print_json(&row)),
        (false, false) => print_table(&statements),
        (false, true) => Ok(()),
    };
    // A reader that has gone must not turn an incomplete statement into a success.
    refuse_incomplete(&statements).and(printed)
}

/// A file that takes the place of `path` once it is whole.
struct OutputFile {
    path: PathBuf,
    draft: NamedTempFile,
    format: Format,
}

fn cannot_write(path: &Path, cause: impl std::fmt::Display) -> String {
    format!("can't write {}: {cause}", path.display())
}

impl StatementArgs {
    fn open(&self, named: &Path, plant: &Plant, zone: &TimeZone) -> Result<OutputFile> {
        let refuse = |cause: &str| {
            Failure::Input(format!("{}. Name another file", cannot_write(named, cause)))
        };
        // A link stays a link.
        let path = named.canonicalize().unwrap_or_else(|_| named.into());
        if self.file.plant.canonicalize().is_ok_and(|plant| plant == path) {
            return Err(refuse("that would overwrite the plant file"));
        }
        let extension = named.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let format = match extension.as_str() {
            "html" | "htm" => Format::Html { title: title_of(plant) },
            "xlsx" => Format::Xlsx,
            "csv" => Format::Csv(self.csv.dialect(zone.clone())),
            "pdf" => return Err(refuse("for a PDF, write .html and print that from a browser")),
            _ => return Err(refuse("its name must end in .html, .xlsx or .csv")),
        };
        let earlier = path.metadata().ok();
        if earlier.as_ref().is_some_and(|earlier| !earlier.is_file()) {
            return Err(refuse("it is no ordinary file"));
        }
        let permissions = earlier.map_or(Permissions::from_mode(0o666), |file| file.permissions());
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        let draft = tempfile::Builder::new()
            .permissions(permissions)
            .tempfile_in(folder.unwrap_or(Path::new(".")))
            .map_err(|error| refuse(&io::Error::from(error.kind()).to_string()))?;
        Ok(OutputFile { path, draft, format })
    }
}

impl OutputFile {
    fn save(self, statements: &Statements) -> Result<()> {
        let failed = |error: io::Error| Failure::Plant(cannot_write(&self.path, error));
        let mut out = BufWriter::new(self.draft.as_file());
        statements.write(&self.format, &mut out)?;
        out.flush().and_then(|()| out.get_ref().sync_all()).map_err(failed)?;
        drop(out);
        self.draft.persist(&self.path).map(drop).map_err(|error| failed(error.error))
    }
}

fn print_table(statements: &Statements) -> Result<()> {
    let currency = statements.currency.as_ref().map_or(String::new(), |code| format!(" {code}"));
    let mut table = TextTable::new(&[
        "TENANT",
        "POINT",
        "METER",
        "FROM",
        "TO",
        ">START",
        ">END",
        ">USED",
        "UNIT",
        ">PRICE",
        &format!(">COST{currency}"),
        "STATUS",
    ]);
    let shown =
        |amount: Option<_>| amount.map_or("-".into(), |amount| money(amount, statements.places()));
    let mut notes = Vec::new();
    for statement in &statements.tenants {
        let tenant = &*shortened(statement.heading(), WIDEST_TENANT);
        for row in &statement.rows {
            let [from, to] =
                [row.time.start, row.time.end].map(|time| moment(time, &statements.zone));
            let [start, end, used] = readings(row).unwrap_or_else(|| ["-"; 3].map(String::from));
            let mut status = row.status.name().to_owned();
            if let Some(note) = row.note() {
                notes.push(format!("[{}] {}", notes.len() + 1, printable(&note)));
                status += &format!(" [{}]", notes.len());
            }
            let (id, unit) = (row.meter_id.as_deref().unwrap_or("-"), &row.priced_in.unit);
            let (price, cost) =
                (row.price.map_or("none".into(), |_| shown(row.price)), shown(row.cost));
            table.row([
                tenant, &row.point, id, &from, &to, &start, &end, &used, unit, &price, &cost,
                &status,
            ]);
        }
        if statement.rows.len() > 1 && statement.cost.is_some() {
            let lacking = match statement.rows_without_cost() {
                0 => String::new(),
                count => format!("lacks {count} of {} rows", statement.rows.len()),
            };
            table.row([
                tenant,
                "total",
                "",
                "",
                "",
                "",
                "",
                "",
                "",
                "",
                &shown(statement.cost),
                &lacking,
            ]);
        }
    }
    table.print()?;
    notes.first().map_or(Ok(()), |_| print_line(""))?;
    notes.iter().try_for_each(print_line)
}

fn refuse_incomplete(statements: &Statements) -> Result<()> {
    let mut incomplete = statements.rows().filter(|(_, row)| row.status == Status::Incomplete);
    let Some((_, first)) = incomplete.next() else { return Ok(()) };
    let which = match incomplete.count() {
        0 => "one row is incomplete, that of".into(),
        more => format!("{} rows are incomplete, the first that of", more + 1),
    };
    let cause = format!("{which} {}. {}", first.point, first.note().unwrap_or_default());
    Err(Failure::Plant(printable(&cause)))
}
