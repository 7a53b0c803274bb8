// `node test/bench/chart.mjs > docs/performance.svg`: draws the latest result of each race.
import { readResults } from './harness.mjs';

const [LEFT, WIDTH, ROW] = [210, 400, 19];
const text = (value) => value.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

let y = 8;
const parts = Object.entries(readResults()).flatMap(([title, figures]) => {
  const longest = Math.max(...figures.map(({ seconds }) => seconds));
  const heading = `<text x="12" y="${(y += 28)}" font-weight="bold">${text(title)}</text>`;
  const bars = figures.map(({ name, seconds, megabytes }) => {
    const length = Math.max(1, Math.round((seconds / longest) * WIDTH));
    y += ROW;
    return (
      `<text x="${LEFT - 8}" y="${y}" text-anchor="end">${text(name)}</text>` +
      `<rect x="${LEFT}" y="${y - 11}" width="${length}" height="13" fill="${name.startsWith('lakestep') ? '#1f8f57' : '#a3acb9'}"/>` +
      `<text x="${LEFT + length + 6}" y="${y}">${seconds.toFixed(2)} s, ${Math.round(megabytes)} MB</text>`
    );
  });
  return [heading, ...bars];
});
console.log(
  `<svg xmlns="http://www.w3.org/2000/svg" width="760" height="${y + 16}" font-family="sans-serif" font-size="12" fill="#1c2430">\n` +
    `<rect width="100%" height="100%" fill="#fff"/>\n${parts.join('\n')}\n</svg>`,
);
