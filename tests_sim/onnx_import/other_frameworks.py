"""Exports steps from TensorFlow, Keras and JAX into the current folder.

NAME.onnx is a model, and NAME.npz an input with the framework's own result. This is a script, since
it runs in an environment of its own.
"""

import jax
import jax.numpy as jnp
import keras
import numpy as np
import onnx
import tensorflow as tf
import tf2onnx
from flax import nnx
from jax2onnx import to_onnx

C = 6
rng = np.random.default_rng(0)
GRID = rng.uniform(-1, 1, (1, 8, 8, C)).astype(np.float32)
FIVE = rng.uniform(-1, 1, (1, 5 * C)).astype(np.float32)
PLUS = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]])[:, :, None, None]
FILTERS = (rng.normal(0, 0.4, (3, 3, C, 4)) * PLUS).astype(np.float32)


def from_tensorflow():
    layers = [keras.layers.Conv2D(32, 1, activation="relu"), keras.layers.Conv2D(C, 1)]
    net = keras.Sequential([keras.Input((None, None, 4 * C)), *layers])

    def growing(x):
        change = net(tf.nn.depthwise_conv2d(x, FILTERS, [1, 1, 1, 1], "SAME"))
        return tf.clip_by_value(x + change, -1, 1) * tf.cast(x[..., 3:4] > 0.1, tf.float32)

    def activations(x):
        functions = (tf.nn.swish, tf.nn.leaky_relu, tf.nn.elu, tf.nn.softmax, tf.nn.softplus)
        return sum(f(x) for f in functions) + tf.reduce_mean(x * x, -1, keepdims=True)

    def mask(x):
        return x + tf.cast(tf.random.uniform(tf.shape(x[..., :1])) <= 0.3, tf.float32)

    for step in (growing, activations, mask):
        for size, shape in (("fixed", GRID.shape), ("open", (None, None, None, C))):
            name, takes = f"tensorflow-{size}-{step.__name__}", [tf.TensorSpec(shape)]
            tf2onnx.convert.from_function(tf.function(step), takes, output_path=f"{name}.onnx")
            np.savez(name, x=GRID, y=step(GRID))


def from_keras():
    x, wide = keras.Input(GRID.shape[1:]), keras.layers.Conv2D(16, 3, padding="same")
    residual = keras.Model(x, x + keras.layers.Dense(C, "tanh")(keras.ops.relu(wide(x))))
    wide.kernel.assign(wide.kernel * PLUS)
    layers = [keras.layers.Dense(16, "relu"), keras.layers.Dense(C, "sigmoid")]
    dense = keras.Sequential([keras.Input(FIVE.shape[1:]), *layers])
    for name, model, given in (("keras-residual", residual, GRID), ("keras-dense", dense, FIVE)):
        np.savez(name, x=given, y=model(given))
        model.export(f"{name}.onnx", format="onnx", verbose=False)


def from_jax():
    rngs = nnx.Rngs(0)
    hidden, last = nnx.Conv(4 * C, 32, (1, 1), rngs=rngs), nnx.Linear(32, C, rngs=rngs)
    first, second = (rng.normal(0, 0.2, s).astype(np.float32) for s in ((4 * C, 16), (16, C)))

    def perceive(x):
        kernel, order = FILTERS.reshape(3, 3, 1, -1), ("NHWC", "HWIO", "NHWC")
        return jax.lax.conv_general_dilated(
            x, kernel, (1, 1), "SAME", dimension_numbers=order, feature_group_count=C
        )

    def growing(x):
        return jnp.clip(x + last(nnx.gelu(hidden(perceive(x)))), -1, 1) * (x[..., 3:4] > 0.1)

    def plain(x):
        return x + jnp.tanh(jnp.maximum(perceive(x) @ first, 0) @ second)

    def keeping(x):
        return plain(x).at[..., 0].set(x[..., 0])

    def mask(x):
        return x + jax.random.bernoulli(jax.random.PRNGKey(0), 0.3, (1, 8, 8, 1))

    for step in (growing, plain, keeping, mask):
        onnx.save(to_onnx(step, [GRID.shape]), f"jax-{step.__name__}.onnx")
        np.savez(f"jax-{step.__name__}", x=GRID, y=step(jnp.array(GRID)))


if __name__ == "__main__":
    keras.utils.set_random_seed(0)
    from_tensorflow()
    from_keras()
    from_jax()
