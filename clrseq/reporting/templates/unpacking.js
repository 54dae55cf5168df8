// Reads what packing.py wrote.
const NO_NUMBER = 2 ** 15 - 1;

async function inflated(tag) {
  const bytes = Uint8Array.from(atob(tag.textContent), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function threeDigitNumbers(planes) {
  const count = planes.length / 4;
  const signed = (low) => ((planes[low] | (planes[low + count] << 8)) << 16) >> 16;
  return Array.from({ length: count }, (_, i) => (signed(2 * count + i) === NO_NUMBER ? null : Number(`${signed(i)}e${signed(2 * count + i)}`)));
}

async function unpacked(tag) {
  const bytes = await inflated(tag);
  const body = bytes.subarray(bytes.indexOf(10) + 1);
  return JSON.parse(new TextDecoder().decode(bytes.subarray(0, bytes.length - body.length)), (_, value) => {
    if (value?.$bytes) return body.subarray(...value.$bytes);
    return value?.$numbers ? threeDigitNumbers(body.subarray(...value.$numbers)) : value;
  });
}
