import type { Sample } from '../samples.js';
import { element, styled } from './dom.js';

/** In the drawing's own units, which are stretched to fit. */
const SIDE = 1000;
const MIN_SPAN_MS = 60_000;
/** A longer time between two samples is a hole in the line. */
const MAX_STEP_MS = 5000;

export interface Series {
  label: string;
  /** A class of the style sheet. */
  colour: 'green' | 'amber' | 'blue' | 'red';
  value: (sample: Sample) => number | undefined;
}

function shape(tag: string, attributes: Record<string, string>): SVGElement {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

/** The next round number, so that the axis reads well and seldom jumps. */
function roundUp(value: number): number {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 3, 4, 6, 8, 10].find((step) => step * unit >= value)!;
}

/** Lines over the last minutes, with the latest values, or those under the pointer, as its legend. */
export class Chart {
  readonly root: HTMLElement;
  readonly #series: Series[];
  readonly #format: (value: number) => string;
  readonly #leastTop: number;
  readonly #legend = element('div', { className: 'legend' });
  readonly #scale = element('div', { className: 'scale' });
  readonly #times = element('div', { className: 'times' });
  readonly #drawing = shape('svg', { viewBox: `0 0 ${SIDE} ${SIDE}`, preserveAspectRatio: 'none' });
  #samples: Sample[] = [];
  /** From 0 at the left to 1 at the right. */
  #pointer: number | undefined;

  constructor(title: string, format: (value: number) => string, leastTop: number, series: Series[]) {
    this.#series = series;
    this.#format = format;
    this.#leastTop = leastTop;
    const plot = element('div', { className: 'plot' }, this.#scale, this.#drawing, this.#times);
    this.root = element(
      'section',
      { className: 'panel chart', ariaLabel: title },
      element('h2', {}, title),
      this.#legend,
      plot,
    );
    this.#drawing.onpointermove = ({ clientX }) => {
      const { left, width } = this.#drawing.getBoundingClientRect();
      this.#point((clientX - left) / width);
    };
    this.#drawing.onpointerleave = () => this.#point(undefined);
  }

  show(samples: Sample[]): void {
    this.#samples = samples;
    const latest = samples.at(-1);
    if (!latest) return;
    const span = Math.max(latest.time - samples[0]!.time, MIN_SPAN_MS);
    const xOf = ({ time }: Sample) => SIDE * (1 - (latest.time - time) / span);
    const values = this.#series.flatMap(({ value }) => samples.map((sample) => value(sample) ?? 0));
    const top = roundUp(Math.max(this.#leastTop, ...values));
    const pointer = this.#pointer;
    const read =
      pointer === undefined ? latest : (samples.find((each) => xOf(each) >= pointer * SIDE) ?? latest);

    this.#drawing.replaceChildren(
      shape('path', { class: 'grid', d: [0, 0.5, 1].map((at) => `M0 ${at * SIDE}H${SIDE}`).join('') }),
      ...this.#series.toReversed().flatMap((series) => this.#draw(series, xOf, top)),
      shape('path', { class: 'cursor', d: pointer === undefined ? '' : `M${xOf(read)} 0V${SIDE}` }),
    );
    this.#legend.replaceChildren(
      ...this.#series.map(({ label, colour, value }) => {
        const figure = value(read);
        return styled(colour, element('b', {}, figure === undefined ? '–' : this.#format(figure)), label);
      }),
    );
    this.#scale.replaceChildren(
      ...[top, top / 2].map((value) => styled('', this.#format(value))),
      styled('', '0'),
    );
    this.#times.replaceChildren(
      ...[latest.time - span, read.time].map((time) =>
        styled('', new Date(time).toLocaleTimeString('en-GB')),
      ),
    );
  }

  #point(at: number | undefined): void {
    this.#pointer = at;
    this.show(this.#samples);
  }

  #draw({ colour, value }: Series, xOf: (sample: Sample) => number, top: number): SVGElement[] {
    const runs: [x: number, y: number][][] = [];
    let previous = -Infinity;
    for (const sample of this.#samples) {
      const figure = value(sample);
      if (figure === undefined) previous = -Infinity;
      else {
        if (sample.time - previous > MAX_STEP_MS) runs.push([]);
        runs.at(-1)!.push([xOf(sample), SIDE * (1 - figure / top)]);
        previous = sample.time;
      }
    }
    // The step of no length makes a lone sample show as a dot.
    const lines = runs.map((points) => `M${points.join('L')}h0`);
    const areas = runs.map((points, index) => `${lines[index]}V${SIDE}H${points[0]![0]}Z`);
    return [
      shape('path', { class: `area ${colour}`, d: areas.join('') }),
      shape('path', { class: `line ${colour}`, d: lines.join('') }),
    ];
  }
}
