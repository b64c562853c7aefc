//! The set of points that a plant has at one time.

use std::{collections::HashMap, sync::Arc};

use scanloop_sdk::driver::PointInfo;

use super::{DeviceId, Pattern, Point, PointId, Source, status_points};
use crate::plant::{self, Plant};

/// Which points there are. A layout never changes: a reload, or a meter that tells its points, gives
/// a successor.
#[derive(Debug)]
pub struct Layout {
    plant: Arc<Plant>,
    /// In the plant file's order: devices, variables, logic.
    points: Vec<Point>,
    devices: Vec<Device>,
    /// For each id, its position in `points` or `devices`. An id that has left has none.
    point_places: Vec<Option<u32>>,
    device_places: Vec<Option<u32>>,
    point_ids: HashMap<Arc<str>, PointId>,
    device_ids: HashMap<Arc<str>, DeviceId>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    pub id: DeviceId,
    pub name: Arc<str>,
    /// Its bus's position in the plant's buses, and its own among that bus's devices.
    pub bus: usize,
    pub position: usize,
    /// The driver's points, by the driver's index.
    pub values: Vec<PointId>,
    pub online: PointId,
    pub fault: PointId,
    /// True while it has yet to tell which points it has.
    pub awaits_points: bool,
}

impl Device {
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

    /// The points of `plant`, with those that devices have told by device name. Names that this
    /// layout knows keep their ids.
    pub fn successor(
        &self,
        plant: Arc<Plant>,
        learned: &HashMap<Arc<str>, Vec<PointInfo>>,
    ) -> Self {
        let (point_ids, device_ids) = (self.point_ids.clone(), self.device_ids.clone());
        Self { point_ids, device_ids, ..Self::empty(plant) }.filled(learned)
    }

    fn empty(plant: Arc<Plant>) -> Self {
        Self {
            plant,
            points: Vec::new(),
            devices: Vec::new(),
            point_places: Vec::new(),
            device_places: Vec::new(),
            point_ids: HashMap::new(),
            device_ids: HashMap::new(),
        }
    }

    fn filled(mut self, learned: &HashMap<Arc<str>, Vec<PointInfo>>) -> Self {
        let plant = self.plant.clone();
        let mut infos = SharedInfos::default();
        for (bus_index, bus) in plant.buses.iter().enumerate() {
            for (position, device) in bus.devices.iter().enumerate() {
                let told = learned.get(device.config.name.as_str());
                self.add_device(device, (bus_index, position), told, &mut infos);
            }
        }
        for variable in &plant.variables {
            self.add_point(
                variable.point.name.as_str().into(),
                infos.share(&variable.point),
                Source::Variable,
            );
        }
        for logic in &plant.logic {
            for output in &logic.outputs {
                let name = format!("{}.{}", logic.name, output.name);
                self.add_point(name.into(), infos.share(output), Source::Logic);
            }
        }
        self.points.shrink_to_fit();
        self.point_places =
            places(self.point_ids.len(), self.points.iter().map(|it| it.id.index()));
        self.device_places =
            places(self.device_ids.len(), self.devices.iter().map(|it| it.id.index()));
        self
    }

    fn add_device(
        &mut self,
        device: &plant::Device,
        (bus, position): (usize, usize),
        told: Option<&Vec<PointInfo>>,
        infos: &mut SharedInfos,
    ) {
        let name = Arc::<str>::from(device.config.name.as_str());
        let fresh = DeviceId(self.device_ids.len() as u32);
        let id = *self.device_ids.entry(name.clone()).or_insert(fresh);
        let mut add = |info: &PointInfo| {
            let full_name = [&*name, &info.name].join(".");
            self.add_point(full_name.into(), infos.share(info), Source::Device(id))
        };
        let values = told.unwrap_or(&device.info.points).iter().map(&mut add).collect();
        let [online, fault] = status_points().each_ref().map(add);
        let awaits_points = device.info.learns_points && told.is_none();
        self.devices.push(Device { id, name, bus, position, values, online, fault, awaits_points });
    }

    fn add_point(&mut self, name: Arc<str>, info: Arc<PointInfo>, source: Source) -> PointId {
        let fresh = PointId(self.point_ids.len() as u32);
        let id = *self.point_ids.entry(name.clone()).or_insert(fresh);
        self.points.push(Point { id, name, info, source });
        id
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

    pub fn devices(&self) -> &[Device] {
        &self.devices
    }

    pub fn point(&self, id: PointId) -> Option<&Point> {
        self.points.get((*self.point_places.get(id.index())?)? as usize)
    }

    pub fn device(&self, id: DeviceId) -> Option<&Device> {
        self.devices.get((*self.device_places.get(id.index())?)? as usize)
    }

    /// What the plant file says of `device`, and of its bus.
    pub fn settings(&self, device: &Device) -> (&plant::Bus, &plant::Device) {
        let bus = &self.plant.buses[device.bus];
        (bus, &bus.devices[device.position])
    }

    pub fn find(&self, name: &str) -> Option<&Point> {
        self.point(*self.point_ids.get(name)?)
    }

    pub fn find_device(&self, name: &str) -> Option<&Device> {
        self.device(*self.device_ids.get(name)?)
    }

    /// The points that `pattern` stands for, in the plant file's order.
    pub fn matching(&self, pattern: &Pattern) -> Vec<&Point> {
        match pattern.exact() {
            Some(name) => self.find(name).into_iter().collect(),
            None => self.points.iter().filter(|point| pattern.matches(&point.name)).collect(),
        }
    }

    /// The devices that have yet to tell their points, and may then have one that `pattern` matches.
    pub fn awaited_by(&self, pattern: &Pattern) -> Vec<&Device> {
        let owner = match pattern.as_str().split_once('.') {
            Some((owner, _)) => Pattern::new(owner),
            None => Pattern::new(pattern.as_str().split_inclusive('*').next().unwrap_or_default()),
        };
        self.devices.iter().filter(|it| it.awaits_points && owner.matches(&it.name)).collect()
    }
}

fn places(slots: usize, ids: impl Iterator<Item = usize>) -> Vec<Option<u32>> {
    let mut places = vec![None; slots];
    for (place, id) in ids.enumerate() {
        places[id] = Some(place as u32);
    }
    places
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
