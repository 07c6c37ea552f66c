//! Areas from GeoJSON (RFC 7946).

use muster_bodies::Point;
use muster_directory::Place;
use serde_json::{Deserializer, Value};

use super::{ImportedArea, LineFault, number};

pub(super) fn read(file: &str, text: &str) -> Result<Vec<ImportedArea>, LineFault> {
    let root: Value = serde_json::from_str(text).map_err(|error| {
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        (error.line(), format!("this is not JSON: {cause}, in column {}", error.column()))
    })?;
    let mut finder = Finder { rest: text, line: 1 };
    // From before RFC 7946, and still written by GIS programs.
    if let Some(system) = root["crs"]["properties"]["name"].as_str()
        && !["CRS84", ":4326"].iter().any(|name| system.ends_with(name))
    {
        let cause = format!("the coordinates are in {system:?}; export them as WGS 84");
        return Err((finder.line_of(&root["crs"]), cause));
    }
    let features = match (root["type"].as_str(), root["features"].as_array()) {
        (Some("FeatureCollection"), Some(features)) => &features[..],
        (Some("Feature"), _) => std::slice::from_ref(&root),
        _ => return Err((1, "expected a FeatureCollection or a Feature".into())),
    };
    let area = |feature| {
        let line = finder.line_of(feature);
        let name = match property(feature, "name") {
            Some(Value::String(name)) => name.clone(),
            Some(Value::Number(name)) => name.to_string(),
            _ => return Err((line, "this feature has no property \"name\"".into())),
        };
        let place = place(feature).map_err(|cause| (line, format!("area {name:?}: {cause}")))?;
        Ok(ImportedArea { name, place, file: file.into(), line })
    };
    features.iter().map(area).collect()
}

fn place(feature: &Value) -> Result<Place, String> {
    let geometry = &feature["geometry"];
    let coordinates = &geometry["coordinates"];
    match geometry["type"].as_str() {
        Some("Polygon") => polygon(coordinates),
        Some("MultiPolygon") => match list(coordinates)? {
            [only] => polygon(only),
            _ => Err("an area is one polygon; give each part a name of its own".into()),
        },
        Some("Point") => {
            let metres = match property(feature, "radius") {
                Some(Value::String(text)) => Some(number(text.trim())?),
                other => other.and_then(Value::as_f64),
            };
            let metres = metres.ok_or("a Point needs a property \"radius\", in metres")?;
            Place::circle(point(coordinates)?, metres).map_err(|error| error.to_string())
        }
        _ => Err("expected a Polygon, or a Point with a radius".into()),
    }
}

fn polygon(rings: &Value) -> Result<Place, String> {
    let [ring] = list(rings)? else { return Err("an area is one ring, without holes".into()) };
    let corners = list(ring)?.iter().map(point).collect::<Result<Vec<_>, _>>()?;
    Place::polygon(corners).map_err(|error| error.to_string())
}

fn point(position: &Value) -> Result<Point, String> {
    let numbers = list(position)?;
    // A decimal comma makes two whole numbers of one, and the last would pass for an altitude.
    let is_split =
        numbers.len() > 2 && numbers.windows(2).any(|pair| !pair[0].is_f64() && pair[1].is_u64());
    match (numbers.first().and_then(Value::as_f64), numbers.get(1).and_then(Value::as_f64)) {
        (Some(longitude), Some(latitude)) if numbers.len() <= 3 && !is_split => {
            Ok(Point { latitude, longitude })
        }
        _ => Err(format!("{position} is not [longitude, latitude], with a decimal point in each")),
    }
}

fn list(value: &Value) -> Result<&[Value], &'static str> {
    value.as_array().map(Vec::as_slice).ok_or("the coordinates are not nested as this type needs")
}

/// In any letter case: a shapefile's columns are often in capitals.
fn property<'a>(feature: &'a Value, name: &str) -> Option<&'a Value> {
    let mut properties = feature["properties"].as_object()?.iter();
    properties.find(|(key, _)| key.trim().eq_ignore_ascii_case(name)).map(|(_, value)| value)
}

/// Finds where objects stand in the text, in order. A parsed value does not know.
struct Finder<'a> {
    rest: &'a str,
    line: usize,
}

impl Finder<'_> {
    fn line_of(&mut self, object: &Value) -> usize {
        let found = self.rest.match_indices('{').find_map(|(start, _)| {
            let mut values = Deserializer::from_str(&self.rest[start..]).into_iter::<Value>();
            (values.next()?.ok()? == *object).then(|| (start, start + values.byte_offset()))
        });
        let (start, end) = found.unwrap_or_default();
        let line = self.line + self.rest[..start].matches('\n').count();
        self.line += self.rest[..end].matches('\n').count();
        self.rest = &self.rest[end..];
        line
    }
}
