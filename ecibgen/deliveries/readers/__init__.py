"""One reader for each kind of delivery. Each raises ValueError with the reason why a file cannot be used."""

from ecibgen.deliveries.delivery import Reading, Request
from ecibgen.deliveries.readers import dimap, maxar, nitf, plain, stac
from ecibgen.errors import FormatError, InputError, Problem
from ecibgen.imagery.datasets import reading


def read_delivery(request: Request) -> Reading:
    path = request.path
    with reading(path):
        try:
            if path.suffix.lower() in stac.SUFFIXES:
                return stac.read(request, read_delivery)
            if dimap.is_product(path):
                return dimap.read(request)
            if maxar.is_product(path):
                return maxar.read(request)
            return nitf.read(request) if nitf.is_nitf(path) else plain.read(request)
        except FormatError as error:
            raise InputError(Problem(f"it is damaged ({error}); copy it again", path)) from None
        except ValueError as error:
            raise InputError(Problem(str(error), path)) from None
