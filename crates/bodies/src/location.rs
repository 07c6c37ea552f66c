//! The location bodies (TS 24.379 annex F.3, TS 24.282 annex D.4).

use std::time::Duration;

use bytes::Bytes;

use crate::{
    BodyError, McId, Point, Service,
    xml::{Element, MUSTER, Space, Walker, Writer},
};

/// The digits of MCC and MNC that start a cell's global identity, and the bits that follow them.
const PLMN_DIGITS: usize = 6;
const ECGI_BITS: usize = 28;
const NCGI_BITS: usize = 36;

/// A location body. It usually holds one of the three.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LocationInfo {
    /// Where a user is.
    pub report: Option<LocationReport>,
    /// A question for a report.
    pub request: Option<LocationRequest>,
    /// When a client is to report unasked.
    pub configuration: Option<LocationConfiguration>,
}

/// Where a user is.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LocationReport {
    /// The position. One that is off the globe is not written.
    pub point: Option<Point>,
    /// The serving cell: its NCGI or else its ECGI. Text of another form is read as it stands, and
    /// written in our extension namespace.
    pub cell: Option<String>,
    /// The user is in an emergency.
    pub emergency: bool,
    /// The ID of the request that this answers.
    pub report_id: Option<String>,
    /// Whose location it is, if not the sender's.
    pub user: Option<McId>,
}

/// A question for a report.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LocationRequest {
    /// Comes back as the report's ID. The schema wants one, so it should not be empty.
    pub id: String,
    /// Whose location is wanted, if not the recipient's; an extension of ours. Other
    /// implementations name the users in a [`ResourceList`](crate::ResourceList) beside this body.
    pub target: Option<McId>,
}

/// When a client is to report. It is always asked for its position and serving cell, and to report
/// a change of cell. Times are written in whole seconds, and as one at least.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LocationConfiguration {
    /// The shortest time between two reports.
    pub minimum_interval: Duration,
    /// Report this often.
    pub period: Option<Duration>,
    /// Report after travelling this many metres.
    pub distance: Option<u32>,
}

impl LocationInfo {
    /// Reads the location body of a service.
    pub fn parse(service: Service, body: &[u8]) -> Result<Self, BodyError> {
        let namespace = service.names().location_namespace;
        Walker::read(body, "location-info", namespace, &[MUSTER], |xml, root| {
            let mut info = Self::default();
            while let Some(child) = xml.child(root)? {
                if child.is("Report") {
                    info.report = Some(LocationReport::read(service, xml, &child)?);
                } else if child.is("Request") {
                    info.request = Some(LocationRequest::read(xml, &child)?);
                } else if child.is("Configuration") {
                    info.configuration.get_or_insert_default().read_children(xml, &child)?;
                }
            }
            Ok(info)
        })
    }

    /// The body for a service.
    pub fn write(&self, service: Service) -> Bytes {
        Writer::render(|xml| {
            xml.root("location-info", &[("xmlns", service.names().location_namespace)], |xml| {
                self.configuration.iter().for_each(|configuration| configuration.write(xml));
                self.request.iter().for_each(|request| request.write(xml));
                self.report.iter().for_each(|report| report.write(service, xml));
            });
        })
    }
}

impl LocationReport {
    fn read(service: Service, xml: &mut Walker, element: &Element) -> Result<Self, BodyError> {
        let mut report = Self {
            emergency: element.attribute("ReportType")?.is_some_and(|kind| kind == "Emergency"),
            report_id: element.attribute("ReportID")?.map(String::from),
            ..Self::default()
        };
        report.read_children(service, xml, element)?;
        Ok(report)
    }

    fn read_children(
        &mut self,
        service: Service,
        xml: &mut Walker,
        parent: &Element,
    ) -> Result<(), BodyError> {
        while let Some(e) = xml.child(parent)? {
            match (e.space, e.name) {
                (Space::Own, "CurrentLocation" | "anyExt") => {
                    self.read_children(service, xml, &e)?
                }
                (Space::Own, "CurrentCoordinate") => self.point = read_point(xml, &e)?,
                (Space::Own, "CurrentServingNcgi") => {
                    self.cell = xml.string(&e)?.or(self.cell.take());
                }
                (Space::Own, "CurrentServingEcgi") | (Space::Extension, "cell") => {
                    self.cell = self.cell.take().or(xml.string(&e)?);
                }
                _ if e.is(service.names().reporting_uri) => self.user = xml.identity(&e)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn write(&self, service: Service, xml: &mut Writer) {
        let id = self.report_id.as_deref().unwrap_or_default();
        let kind = if self.emergency { "Emergency" } else { "NonEmergency" };
        xml.element("Report", &[("ReportID", id), ("ReportType", kind)], |xml| {
            xml.leaf(service.names().reporting_uri, self.user.as_ref());
            xml.element("CurrentLocation", &[], |xml| self.write_location(xml));
        });
    }

    fn write_location(&self, xml: &mut Writer) {
        let ecgi = self.cell.as_ref().filter(|cell| is_global_identity(cell, ECGI_BITS));
        xml.wrapped("CurrentServingEcgi", "Ecgi", ecgi);
        if let Some((latitude, longitude)) = self.point.and_then(Point::encode) {
            xml.element("CurrentCoordinate", &[], |xml| {
                xml.wrapped("longitude", "threebytes", Some(longitude.to_string()));
                xml.wrapped("latitude", "threebytes", Some(latitude.to_string()));
            });
        }
        let Some(cell) = self.cell.as_ref().filter(|_| ecgi.is_none()) else { return };
        xml.element("anyExt", &[], |xml| {
            if is_global_identity(cell, NCGI_BITS) {
                xml.element("CurrentServingNcgi", &[("type", "Normal")], |xml| {
                    xml.element("anyExt", &[], |xml| xml.leaf("Ncgi", Some(cell)));
                });
            } else {
                xml.element("cell", &[("xmlns", MUSTER)], |xml| xml.text(cell));
            }
        });
    }
}

impl LocationRequest {
    fn read(xml: &mut Walker, element: &Element) -> Result<Self, BodyError> {
        let id = element.attribute("RequestId")?.ok_or(BodyError::Missing("RequestId"))?;
        let mut request = Self { id: id.into(), target: None };
        request.read_children(xml, element)?;
        Ok(request)
    }

    fn read_children(&mut self, xml: &mut Walker, parent: &Element) -> Result<(), BodyError> {
        while let Some(child) = xml.child(parent)? {
            if child.is("anyExt") {
                self.read_children(xml, &child)?;
            } else if child.is_extension("target") {
                self.target = xml.identity(&child)?;
            }
        }
        Ok(())
    }

    fn write(&self, xml: &mut Writer) {
        xml.element("Request", &[("RequestId", &self.id)], |xml| {
            let Some(target) = &self.target else { return };
            xml.element("anyExt", &[], |xml| {
                xml.element("target", &[("xmlns", MUSTER)], |xml| xml.text(target.as_str()));
            });
        });
    }
}

impl LocationConfiguration {
    /// Reads what applies outside an emergency.
    fn read_children(&mut self, xml: &mut Walker, parent: &Element) -> Result<(), BodyError> {
        let duration = |seconds: u32| Duration::from_secs(seconds.into());
        while let Some(e) = xml.child(parent)? {
            match (e.space, e.name) {
                (Space::Own, "NonEmergencyLocationInformation" | "TriggeringCriteria") => {
                    self.read_children(xml, &e)?;
                }
                (Space::Own, "minimumIntervalLength") => {
                    self.minimum_interval = xml.number(&e)?.map(duration).unwrap_or_default();
                }
                (Space::Own, "PeriodicReport") => self.period = xml.number(&e)?.map(duration),
                (Space::Own, "TravelledDistance") => self.distance = xml.number(&e)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn write(&self, xml: &mut Writer) {
        let seconds = |time: Duration| u32::try_from(time.as_secs()).unwrap_or(u32::MAX).max(1);
        let wanted = |xml: &mut Writer| {
            xml.empty("ServingEcgi", &[]);
            xml.empty("GeographicalCoordinate", &[]);
            xml.leaf("minimumIntervalLength", Some(seconds(self.minimum_interval).to_string()));
            xml.element("anyExt", &[], |xml| xml.empty("ServingNcgi", &[]));
        };
        let trigger = |xml: &mut Writer, name, id, value: Option<u32>| {
            if let Some(value) = value {
                xml.element(name, &[("TriggerId", id)], |xml| xml.text(&value.to_string()));
            }
        };
        xml.element("Configuration", &[("ConfigScope", "Full")], |xml| {
            xml.element("NonEmergencyLocationInformation", &[], wanted);
            xml.element("EmergencyLocationInformation", &[], wanted);
            xml.element("TriggeringCriteria", &[], |xml| {
                xml.element("CellChange", &[], |xml| {
                    xml.empty("AnyCellChange", &[("TriggerId", "cell")]);
                });
                trigger(xml, "PeriodicReport", "period", self.period.map(seconds));
                trigger(xml, "TravelledDistance", "distance", self.distance);
                xml.empty("GeographicalAreaChange", &[]);
            });
        });
    }
}

fn read_point(xml: &mut Walker, coordinate: &Element) -> Result<Option<Point>, BodyError> {
    let (mut latitude, mut longitude) = (None, None);
    while let Some(child) = xml.child(coordinate)? {
        let code = match (child.space, child.name) {
            (Space::Own, "latitude") => &mut latitude,
            (Space::Own, "longitude") => &mut longitude,
            _ => continue,
        };
        if let Some(text) = xml.text(&child)? {
            let invalid = || BodyError::value(child.name, &text, "a TS 23.032 value below 2^24");
            *code = Some(text.parse().ok().filter(|&n| n <= Point::MAX_CODE).ok_or_else(invalid)?);
        }
    }
    match (latitude, longitude) {
        (Some(latitude), Some(longitude)) => Ok(Some(Point::decode(latitude, longitude))),
        (None, Some(_)) => Err(BodyError::Missing("latitude")),
        (Some(_), None) => Err(BodyError::Missing("longitude")),
        (None, None) => Ok(None),
    }
}

fn is_global_identity(cell: &str, bits: usize) -> bool {
    cell.as_bytes().split_at_checked(PLMN_DIGITS).is_some_and(|(plmn, cell)| {
        plmn.iter().all(u8::is_ascii_digit)
            && cell.len() == bits
            && cell.iter().all(|bit| matches!(bit, b'0' | b'1'))
    })
}
