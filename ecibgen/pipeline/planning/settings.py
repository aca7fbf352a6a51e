"""The job's sections as the values that each stage takes."""

from ecibgen.deliveries.delivery import Purpose
from ecibgen.frame.writing import FrameSettings
from ecibgen.job.schema import Job, Product
from ecibgen.nitf.security import Marking
from ecibgen.pipeline.planning.scenes import SourceSettings
from ecibgen.text import to_ascii
from ecibgen.volume.contents import Producer, Publication
from ecibgen.volume.packing import Packing


def frame_settings(product: Product, marking: Marking, produced: str) -> FrameSettings:
    return FrameSettings(
        bands=product.bands,
        series=product.data_series,
        producer_code=product.producer_code,
        station_id=product.station_id or product.producer_code,
        phone=product.phone,
        produced=produced,
        marking=tuple(marking.items()),
        polygons=product.polygons,
        description=to_ascii(product.frame_description),
    )


def publication_of(product: Product) -> Publication:
    government = product.government_producer
    return Publication(
        bands=product.bands,
        title=product.title,
        description=product.description,
        stock_number=product.stock_number,
        standard_date=product.standard_date,
        government_producer=Producer(government.name, (government.address,), government.information),
        media_producer=Producer(product.producer_name, product.producer_address),
    )


def packing_of(job: Job) -> Packing:
    return Packing(job.media, job.packing, job.security.product_series, job.product.data_series, job.product.edition)


def source_settings(job: Job) -> SourceSettings:
    purpose = Purpose(job.product.gsd, job.product.bands == 3, expurgated=job.security.product_series == "Z")
    return SourceSettings(
        job.sources, job.auxiliary_files(), job.bad_scenes == "skip", job.elevation, purpose, job.security
    )
