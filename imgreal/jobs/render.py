"""A model file in, what it generates out."""

from imgreal.io.model_files import load_model


def render_file(path, output, *, overwrite, shape, dtype):
    from imgreal.io.image import Image
    from imgreal.io.write import write_image

    model = load_model(path)
    data = model.render().astype(dtype or ("float64" if model.exact else "float32"))
    write_image(output, Image(data, model.axes, model.voxel_size), overwrite=overwrite)
    return {"kind": model.kind, "shape": data.shape, "dtype": data.dtype.name}
