"""The moving objects that can be scanned."""

from stream_recon_sim._scenes.aorta import AORTA
from stream_recon_sim._scenes.chest_studies import BOLUS, BREATHING, CATHETER, INVERSION
from stream_recon_sim._scenes.heart import HEART
from stream_recon_sim._scenes.tongue import TONGUE
from stream_recon_sim._scenes.tubes import TUBES

SCENES = {
    "tubes": TUBES,
    "tongue": TONGUE,
    "heart": HEART,
    "breathing": BREATHING,
    "inversion": INVERSION,
    "bolus": BOLUS,
    "catheter": CATHETER,
    "aorta": AORTA,
}
