//! The set of points that a plant has at one time.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use scanloop_base::{input::suggest, pattern::Pattern};
use scanloop_sdk::driver::PointInfo;

use super::{DeviceId, Point, PointId, status_points};
use crate::plant::{self, Plant};

/// The points that devices have told.
pub type PointsByDevice = HashMap<DeviceId, Vec<PointInfo>>;

/// Which points there are. A layout never changes: a reload, or a device that tells its points,
/// gives a successor.
pub struct Layout {
    plant: Arc<Plant>,
    /// In the plant file's order: devices, variables, logic.
    points: Vec<Point>,
    devices: Vec<DevicePoints>,
    /// The devices that have yet to tell their points.
    awaited: Vec<Arc<str>>,
    /// For each id, its position in `points` or `devices`. An id that has left has none.
    point_places: Vec<Option<u32>>,
    device_places: Vec<Option<u32>>,
    point_ids: HashMap<Arc<str>, PointId>,
    device_ids: HashMap<Arc<str>, DeviceId>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct DevicePoints {
    pub id: DeviceId,
    pub name: Arc<str>,
    /// Its bus's position in the plant's buses, and its own on that bus.
    pub bus: usize,
    pub place: usize,
    /// The driver's points, by the driver's index.
    pub values: Vec<PointId>,
    pub online: PointId,
    pub fault: PointId,
    /// The serial number that it answers with, as text. Consumers get it like a point, in the batch of
    /// the values that came with it, but it is none: [`Layout::point`] doesn't know it.
    pub identity: PointId,
}

impl DevicePoints {
    /// All its points: the driver's, `online` and `fault`.
    pub fn points(&self) -> impl Iterator<Item = PointId> {
        self.values.iter().copied().chain([self.online, self.fault])
    }
}

impl Layout {
    /// The plant's points before any device has answered.
    pub fn new(plant: Arc<Plant>) -> Self {
        Self::empty(plant).filled(&HashMap::new())
    }

    /// The layout of `plant`, with the points that devices have told. Names keep their ids, but for a
    /// device that may now be another meter: it starts afresh, and what is under way for it is void.
    pub fn successor(&self, plant: Arc<Plant>, learned: &PointsByDevice) -> Self {
        let mut next = Self::empty(plant.clone());
        (next.point_ids, next.device_ids) = (self.point_ids.clone(), self.device_ids.clone());
        next.point_places = vec![None; self.point_slots()];
        next.device_places = vec![None; self.device_slots()];
        let mut gone: HashSet<&str> = self.devices.iter().map(|device| &*device.name).collect();
        for bus in &plant.buses {
            for device in bus.devices.iter().filter(|device| self.has_meter(bus, device)) {
                gone.remove(device.config.name.as_str());
            }
        }
        if !gone.is_empty() {
            next.device_ids.retain(|name, _| !gone.contains(&**name));
            next.point_ids.retain(|name, _| {
                !name.split_once('.').is_some_and(|parts| gone.contains(parts.0))
            });
        }
        next.filled(learned)
    }

    /// Takes over a plant that differs only in the units of its logic's outputs. That is far cheaper
    /// than a new layout, and only for one that nobody else has seen.
    pub fn update_outputs(&mut self, plant: Arc<Plant>) {
        let outputs = plant.logic.iter().flat_map(|logic| &logic.outputs);
        for (point, info) in self.points.iter_mut().rev().zip(outputs.rev()) {
            point.info = Arc::new(info.clone());
        }
        self.plant = plant;
    }

    fn has_meter(&self, bus: &plant::BusSettings, device: &plant::DeviceSettings) -> bool {
        self.find_device(&device.config.name).is_some_and(|old| {
            let old_bus = &self.plant.buses[old.bus];
            (&old_bus.driver.name, &old_bus.port) == (&bus.driver.name, &bus.port)
                && self.settings(old).config == device.config
        })
    }

    fn empty(plant: Arc<Plant>) -> Self {
        Self {
            plant,
            points: Vec::new(),
            devices: Vec::new(),
            awaited: Vec::new(),
            point_places: Vec::new(),
            device_places: Vec::new(),
            point_ids: HashMap::new(),
            device_ids: HashMap::new(),
        }
    }

    fn filled(mut self, learned: &PointsByDevice) -> Self {
        let plant = self.plant.clone();
        let mut infos = SharedInfos::default();
        for (bus_index, bus) in plant.buses.iter().enumerate() {
            for (place, device) in bus.devices.iter().enumerate() {
                self.add_device(device, (bus_index, place), learned, &mut infos);
            }
        }
        for variable in &plant.variables {
            self.add_point(variable.point.name.as_str().into(), infos.share(&variable.point));
        }
        for logic in &plant.logic {
            for output in &logic.outputs {
                let name = format!("{}.{}", logic.name, output.name);
                self.add_point(name.into(), infos.share(output));
            }
        }
        self.points.shrink_to_fit();
        self
    }

    fn add_device(
        &mut self,
        device: &plant::DeviceSettings,
        (bus, place): (usize, usize),
        learned: &PointsByDevice,
        infos: &mut SharedInfos,
    ) {
        let name = Arc::<str>::from(device.config.name.as_str());
        let id = *self
            .device_ids
            .entry(name.clone())
            .or_insert_with(|| DeviceId(new_slot(&mut self.device_places)));
        self.device_places[id.index()] = Some(self.devices.len() as u32);
        let told = learned.get(&id);
        let mut add = |info: &PointInfo| {
            let full_name = [&*name, &info.name].join(".");
            self.add_point(full_name.into(), infos.share(info))
        };
        let values = told.unwrap_or(&device.info.points).iter().map(&mut add).collect();
        let [online, fault] = status_points().each_ref().map(add);
        if device.info.learns_points && told.is_none() {
            self.awaited.push(name.clone());
        }
        let identity = self.point_id(format!("{name}.").into());
        self.devices.push(DevicePoints { id, name, bus, place, values, online, fault, identity });
    }

    fn add_point(&mut self, name: Arc<str>, info: Arc<PointInfo>) -> PointId {
        let id = self.point_id(name.clone());
        self.point_places[id.index()] = Some(self.points.len() as u32);
        self.points.push(Point { id, name, info });
        id
    }

    fn point_id(&mut self, name: Arc<str>) -> PointId {
        *self.point_ids.entry(name).or_insert_with(|| PointId(new_slot(&mut self.point_places)))
    }

    pub fn plant(&self) -> &Arc<Plant> {
        &self.plant
    }

    /// The length of a table that is indexed by [`PointId`].
    pub fn point_slots(&self) -> usize {
        self.point_places.len()
    }

    /// The length of a table that is indexed by [`DeviceId`].
    pub fn device_slots(&self) -> usize {
        self.device_places.len()
    }

    pub fn points(&self) -> &[Point] {
        &self.points
    }

    pub fn devices(&self) -> &[DevicePoints] {
        &self.devices
    }

    /// Those of the bus at this position in the plant.
    pub fn devices_on(&self, bus: usize) -> &[DevicePoints] {
        let first = self.devices.partition_point(|device| device.bus < bus);
        &self.devices[first..first + self.plant.buses[bus].devices.len()]
    }

    pub fn point(&self, id: PointId) -> Option<&Point> {
        self.points.get((*self.point_places.get(id.index())?)? as usize)
    }

    pub fn device(&self, id: DeviceId) -> Option<&DevicePoints> {
        self.devices.get((*self.device_places.get(id.index())?)? as usize)
    }

    pub fn find(&self, name: &str) -> Option<&Point> {
        self.point(*self.point_ids.get(name)?)
    }

    pub fn find_device(&self, name: &str) -> Option<&DevicePoints> {
        self.device(*self.device_ids.get(name)?)
    }

    /// The device whose point this is.
    pub fn owner(&self, point: &Point) -> Option<&DevicePoints> {
        self.find_device(point.name.split_once('.')?.0)
    }

    /// What the plant file says of a device of this layout.
    pub fn settings(&self, device: &DevicePoints) -> &plant::DeviceSettings {
        &self.plant.buses[device.bus].devices[device.place]
    }

    /// The point with this name, or what to write instead.
    pub fn require(&self, name: &str) -> Result<&Point, String> {
        let missing =
            || format!("there is no point `{name}`.{}", self.suggest_for(&Pattern::new(name)));
        self.find(name).ok_or_else(missing)
    }

    /// The points that `pattern` stands for, in the plant file's order, or what to write instead.
    pub fn resolve(&self, pattern: &Pattern) -> Result<Vec<&Point>, String> {
        let points: Vec<_> = match pattern.exact() {
            Some(name) => self.find(name).into_iter().collect(),
            None => self.points.iter().filter(|point| pattern.matches(&point.name)).collect(),
        };
        if points.is_empty() {
            return Err(format!("`{pattern}` matches no point.{}", self.suggest_for(pattern)));
        }
        Ok(points)
    }

    /// Where the part before the dot is right, only the part after it is corrected.
    fn suggest_for(&self, pattern: &Pattern) -> String {
        const CONSIDERED: usize = 5000;
        let (owner, _) = pattern.as_str().split_once('.').unwrap_or_default();
        let owners = Pattern::new(owner);
        let parts = self.points.iter().filter_map(|point| point.name.split_once('.'));
        let theirs = parts.filter(|(name, _)| owners.matches(name)).take(CONSIDERED);
        let mut names: BTreeSet<_> = theirs.map(|(_, point)| format!("{owner}.{point}")).collect();
        if names.is_empty() {
            names.extend(self.points.iter().take(CONSIDERED).map(|point| point.name.to_string()));
        }
        suggest(pattern.as_str(), names.iter().map(String::as_str))
    }

    /// True if a device that has yet to tell its points may then have one that `pattern` matches.
    pub fn awaits(&self, pattern: &Pattern) -> bool {
        let text = pattern.as_str();
        let owner = match (text.split_once('.'), text.find('*')) {
            (Some((_, point)), _) if status_points().iter().any(|status| status.name == point) => {
                return false;
            }
            (Some((owner, _)), _) => Pattern::new(owner),
            (None, Some(star)) => Pattern::new(&text[..=star]),
            (None, None) => return false,
        };
        self.awaited.iter().any(|device| owner.matches(device))
    }
}

fn new_slot(places: &mut Vec<Option<u32>>) -> u32 {
    places.push(None);
    places.len() as u32 - 1
}

/// Stores each distinct description once, however many devices have it.
#[derive(Default)]
struct SharedInfos(HashMap<String, Vec<Arc<PointInfo>>>);

impl SharedInfos {
    fn share(&mut self, info: &PointInfo) -> Arc<PointInfo> {
        let namesakes = self.0.get(&info.name).into_iter().flatten();
        if let Some(known) = namesakes.into_iter().find(|known| ***known == *info) {
            return known.clone();
        }
        let shared = Arc::new(info.clone());
        self.0.entry(info.name.clone()).or_default().push(shared.clone());
        shared
    }
}
