//! The methods. Each is a file that chooses its steppers, and refuses what it cannot do.

mod euler;
mod metropolis;

use crate::error::{Error, Result, require};
use crate::kernel::Kernel;
use crate::state::Wave;
use crate::stepper::{Settings, Stepper};

/// A stepper for each variant of the settings.
type Steppers = Vec<Box<dyn Stepper>>;
type Method = fn(&Wave, &[Settings]) -> Result<Steppers>;

const METHODS: &[(&str, Method)] = &[
    ("spherical", euler::spherical),
    ("radial", euler::radial),
    ("polar", euler::polar),
    ("cartesian", euler::cartesian),
    ("metropolis", metropolis::steppers),
];

/// Builds the kernel of a named method.
///
/// Each trajectory has a walker for each of the `variants`, which share `dt` and their noise.
pub fn kernel(name: &str, wave: &Wave, variants: &[Settings]) -> Result<Kernel> {
    let Some((_, method)) = METHODS.iter().find(|(known, _)| *known == name) else {
        return Err(Error::Invalid(format!("there is no stepper {name:?}")));
    };
    require(!variants.is_empty(), "a kernel needs at least one cap")?;
    for &Settings { dt, v_max, diffusion, .. } in variants {
        require(dt.is_normal() && dt > 0.0 && v_max > 0.0, "dt and v_max must be positive")?;
        require(diffusion.is_finite() && diffusion >= 0.0, "diffusion must not be negative")?;
        let shared = dt == variants[0].dt && diffusion == variants[0].diffusion;
        require(shared, "variants must share dt and diffusion")?;
    }
    Ok(Kernel::new(method(wave, variants)?, variants[0].dt))
}
